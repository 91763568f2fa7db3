#pragma once

#include <string>

namespace kith {

// One end's part in TLS, as PEM text. Without an authority there is no TLS.
struct Tls {
  // The other end's certificate must come from it.
  std::string authority;
  // A server always has these, and a caller if it is to prove who it is.
  std::string certificate;
  std::string key;

  bool enabled() const { return !authority.empty(); }
};

}  // namespace kith
