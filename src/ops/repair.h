#pragma once

#include <cstdint>

#include "ops/caller.h"
#include "ops/observer.h"

namespace kith::ops {

// The counts of v1::AcceptLossResponse, summed over the calls.
struct RepairSummary {
  uint64_t from_replica = 0;
  uint64_t emptied = 0;
  uint64_t edges_mended = 0;
};

// Calls AcceptLoss, and follows its cursor until every edge is mended. FailedPrecondition if that
// gets no further for the caller's timeout. After any error it can be run again.
StatusOr<RepairSummary> Repair(const Caller& caller, Observer& observer, bool dry_run);

}  // namespace kith::ops
