#pragma once

#include "sim/simulation/request_mix.h"

namespace kith::sim {

// Makes the residents of an empty cluster by a load, with some posts and edges, which it enters in
// the history. Meanwhile it restarts machines, loses messages and may walk away from a load, whose
// users must never appear. It leaves the cluster healthy.
Status LoadResidents(Cluster& cluster, RequestMix& mix, History& history);

}  // namespace kith::sim
