// Who may reach a server, as its flags say.
#pragma once

#include <memory>

#include "server/kithd/options.h"
#include "server/security/tokens.h"

namespace kith::kithd {

struct Security {
  Tls tls;
  std::shared_ptr<Tokens> tokens = std::make_shared<Tokens>();
};

// InvalidArgument if the flags would leave open more than they appear to.
Status CheckExposure(const Options& options);

// Reads the certificates and the tokens. The error names the file.
StatusOr<Security> ReadSecurity(const Options& options);

}  // namespace kith::kithd
