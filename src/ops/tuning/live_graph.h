#pragma once

#include <vector>

#include "ops/caller.h"
#include "ops/observer.h"

namespace kith::ops {

using PlacedUser = v1::ReadPlacementResponse::User;

// The leading manager's graph of local edges. A user's place in `users` is its number in `reads`.
struct LiveGraph {
  v1::GetStatusResponse status;  // From just before the users were read.
  std::vector<PlacedUser> users;
};

// FailedPrecondition if the cluster has no users. Aborted if the leader changes meanwhile.
StatusOr<LiveGraph> ReadLiveGraph(const Caller& caller, Observer& observer);

}  // namespace kith::ops
