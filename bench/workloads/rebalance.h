// Feeds at a share of the full load, before and while a new shard takes its share of the users.
#pragma once

#include "bench/workloads/partial_load.h"

namespace kith::bench {

// Each repeat has a new cluster.
StatusOr<Report> MeasureRebalance(const SystemOptions& servers, const FeedOptions& options,
                                  double load_share);

// Writes go on meanwhile, so the cluster need never be settled. Returns the masters moved.
StatusOr<uint64_t> RebalanceAndWait(Client& client);

}  // namespace kith::bench
