#include "net/grpc/address.h"

#include <arpa/inet.h>

#include <algorithm>
#include <charconv>

#include <absl/strings/ascii.h>
#include <absl/strings/str_split.h>

#include "base/ids.h"

namespace kith {
namespace {

constexpr size_t kMaxHostBytes = 253;

bool IsHost(std::string_view host, std::string_view punctuation) {
  return !host.empty() && host.size() <= kMaxHostBytes &&
         std::all_of(host.begin(), host.end(), [&](char c) {
           return absl::ascii_isalnum(c) || punctuation.find(c) != std::string_view::npos;
         });
}

}  // namespace

std::string Address::ToString() const {
  return host.find(':') == std::string::npos ? fmt::format("{}:{}", host, port)
                                             : fmt::format("[{}]:{}", host, port);
}

bool Address::IsLoopback() const {
  constexpr uint32_t kLoopbackNetwork = 127;
  if (in_addr v4{}; inet_pton(AF_INET, host.c_str(), &v4) == 1) {
    return ntohl(v4.s_addr) >> 24 == kLoopbackNetwork;
  }
  return host == "localhost" || host == "::1";
}

StatusOr<Address> ParseAddress(std::string_view text) {
  const size_t colon = text.rfind(':');
  std::string_view host = text.substr(0, colon);
  const bool bracketed = host.starts_with('[') && host.ends_with(']');
  if (bracketed) host = host.substr(1, host.size() - 2);
  if (colon == std::string_view::npos || !IsHost(host, bracketed ? ":.%" : ".-_")) {
    return InvalidArgument("the address {} is not HOST:PORT, such as 127.0.0.1:7440 or [::1]:7440",
                           Quote(text));
  }
  Address address{.host = std::string(host)};
  const char* end = text.data() + text.size();
  const auto parsed = std::from_chars(text.data() + colon + 1, end, address.port);
  if (parsed.ec != std::errc() || parsed.ptr != end) {
    return InvalidArgument("the port of the address {} is not a number up to 65535", Quote(text));
  }
  return address;
}

std::vector<std::string> SplitAddresses(std::string_view list) {
  return absl::StrSplit(ToAbsl(list), absl::ByAnyChar(", "), absl::SkipEmpty());
}

}  // namespace kith
