// Feeds at half load, before and while a new shard takes its share of the users.
#pragma once

#include "bench/workloads/feed.h"

namespace kith::bench {

StatusOr<Report> MeasureRebalance(const SystemOptions& servers, const FeedOptions& options);

}  // namespace kith::bench
