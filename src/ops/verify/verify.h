#pragma once

#include "cluster/router.h"

namespace kith {

// Reads the directory and every shard's disk. Under load each reading shows things that are merely
// in flight, so it reads again and reports only what stays exactly the same. The router outlives
// the call, or else drops it.
void Verify(Router& router, Instant deadline, Callback<StatusOr<v1::VerifyResponse>> done);

}  // namespace kith
