#pragma once

#include "cluster/entry.h"

namespace kith {

// The shards that are down, and have not been removed. The plan still counts on them all.
struct Absences {
  // These are expected back soon, so their places are kept open. See ManagerOptions::repair_after.
  ShardList in_grace;
  // Others stand in for these: as guards, and with the replicas that their users' feeds need.
  ShardList away;
  // Since they went down, and their users' feeds lost their locality, another has been swamped.
  bool cost_calls = false;
};

}  // namespace kith
