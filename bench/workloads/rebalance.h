// Feeds at half load, before and while a new shard takes its share of the users.
#pragma once

#include "bench/workloads/feed.h"

namespace kith::bench {

// The full load is that of the first of `in_flight` and `write_shares`.
StatusOr<Report> MeasureRebalance(const SystemOptions& servers, const FeedOptions& options);

}  // namespace kith::bench
