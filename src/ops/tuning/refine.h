// A refinement moves some masters of a live cluster so that fewer copies are needed. The search
// runs in the job's process, so that the manager stays free.
#pragma once

#include <optional>

#include "ops/caller.h"
#include "ops/observer.h"
#include "placement/planner.h"

namespace kith::ops {

struct RefineOptions {
  // The most users to move; by default a tenth of all. It is cut to what one message holds.
  std::optional<uint64_t> max_moves;
  placement::Search search;
};

struct Refinement {
  // The call that starts the moves.
  v1::PlaceMastersRequest request;
  placement::Metrics before;
  placement::Metrics after;
  uint64_t copies_to_make = 0;
  uint64_t bytes_to_copy = 0;
  // The cluster as it was when its graph was read.
  v1::GetStatusResponse status;
};

// Changes nothing. FailedPrecondition while a shard is down or being drained, and under the policy
// social-hash.
StatusOr<Refinement> PlanRefinement(const Caller& caller, Observer& observer,
                                    const RefineOptions& options);

// Once `refinement.request` has been made, waits as AwaitMoves does. Aborted if the moves were
// cancelled, or forgotten by a new leader: the refinement should then be planned again.
Status AwaitRefinement(const Caller& caller, Observer& observer, std::optional<Duration> patience,
                       const Refinement& refinement);

}  // namespace kith::ops
