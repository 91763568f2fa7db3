#pragma once

#include <string>

#include "cluster/router.h"

namespace kith {

struct Activity {
  std::string waiting_for;  // Empty if the cluster has settled.
  wire::Cluster cluster;
};

// Asks the leader and the live shards in turn, twice over, since work passes between them. The
// router outlives the call, or else drops it.
void CheckSettled(Router& router, Instant deadline, Callback<StatusOr<Activity>> done);

}  // namespace kith
