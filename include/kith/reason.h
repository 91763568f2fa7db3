#pragma once

#include <absl/status/status.h>

#include "kith/v1/types.pb.h"

namespace kith {

// Tells apart the errors that share a code: `ReasonOf(reply.status()) == v1::Error::NO_SUCH_USER`.
// UNSPECIFIED if the code says it all, or the server is of a release that gives no reasons.
v1::Error::Reason ReasonOf(const absl::Status& status);

}  // namespace kith
