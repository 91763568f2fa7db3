#pragma once

#include "base/status.h"
#include "server/kithd/options.h"

namespace kith::kithd {

// Runs a role until a signal stops it, or until it cannot go on. When it is ready it prints one
// line on standard output, which ends in the address that it has bound, and with --http a second
// that ends in a URL.
Status RunServer(const Options& options);

}  // namespace kith::kithd
