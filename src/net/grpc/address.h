#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "base/status.h"

namespace kith {

struct Address {
  std::string host;  // A name, an IPv4 address, or an IPv6 address without its brackets.
  uint16_t port = 0;

  // HOST:PORT, or [HOST]:PORT for IPv6.
  std::string ToString() const;
  // Whether the host means "every interface", which nobody can dial.
  bool IsWildcard() const { return host == "0.0.0.0" || host == "::"; }
  // Whether only this machine can reach it. No name but "localhost" counts.
  bool IsLoopback() const;
};

// InvalidArgument, naming the cause, unless `text` is HOST:PORT. The port may be 0.
StatusOr<Address> ParseAddress(std::string_view text);

// The non-empty parts of a list such as "a:1, b:2".
std::vector<std::string> SplitAddresses(std::string_view list);

}  // namespace kith
