// Feeds at a share of the full load: first alone, and then while something else is done to the
// cluster.
#pragma once

#include "bench/systems/kith_cluster.h"
#include "bench/workloads/feed.h"

namespace kith::bench {

inline constexpr double kDefaultLoadShare = 0.5;

struct Disturbance {
  std::string name;
  // Runs between the two measurements. It may be null.
  std::function<Status(KithCluster&)> prepare;
  // Runs on a thread of its own. The second measurement ends with it.
  std::function<StatusOr<Figures>(KithCluster&)> run;
};

// Adds the table "phases", the disturbance's figures, and "p99_ratio". The full load is that of the
// first of `in_flight` and `write_shares`.
Status MeasureAtPartialLoad(const SystemOptions& servers, const FeedOptions& options,
                            double load_share, const Disturbance& disturbance, Report& report);

}  // namespace kith::bench
