// Faults beyond what a cluster promises to survive unnoticed, or that change rows behind its back.
// They come after the history has been recorded, on a settled cluster, and check their own results.
#pragma once

#include "sim/world/cluster.h"

namespace kith::sim {

// Changes a row in the master's copy of a user. The scrub, which must be on, may not spread that.
Status DamageMastersRow(Cluster& cluster, const std::string& user);

// With K=0: damages the log of a user's master. The user must be refused, and then go on from its
// best copy without repeating an id.
Status LoseOnlyCopy(Cluster& cluster, const std::string& user);

}  // namespace kith::sim
