// Kith under more than it can do: a surge, the heaviest legal calls, and a failover under load.
#pragma once

#include <string>
#include <vector>

#include "bench/systems/kith_cluster.h"
#include "bench/workloads/feed.h"

namespace kith::bench {

struct OverloadOptions {
  // Each runs if it is named, always in this order.
  std::vector<std::string> parts = {"surge", "bystander", "failover"};
  // The load is feeds of users chosen uniformly, with this share of new posts.
  double write_share = 0.01;
  PostOptions posts;
  // Of each run for the peak, of the surge, and of each kind of heavy call.
  double seconds = 5;
  // How long a recovery is watched for.
  double watch_seconds = 12;
  // Of each call of the open loads.
  uint32_t timeout_ms = 1000;
  // Shares of the peak.
  double surge = 3;
  double failover_load = 0.7;
  // The surge and the failover give the servers half of the cores, unless this is set. On shared
  // cores, making the calls of a surge takes the time that the servers would have had.
  bool share_cores = false;
  // How many users the heavy readers follow, or all if there are fewer.
  uint32_t follows = 100'000;
  uint32_t heavy_in_flight = 20;
};

// Adds its figures and tables to `report`. The cluster has `users`, and is idle. "bystander" leaves
// three more users and some types in it, and "failover" leaves its first shard killed.
Status MeasureOverloadOf(KithCluster& cluster, const std::vector<std::string>& users,
                         const OverloadOptions& options, Report& report);

// The same on a cluster of its own, with the data that `feed` describes.
StatusOr<Report> MeasureOverload(const SystemOptions& servers, const FeedOptions& feed,
                                 OverloadOptions options);

}  // namespace kith::bench
