// What each command of kith-bench does, and what it reports.
#pragma once

#include <string>
#include <utility>
#include <variant>
#include <vector>

#include "dev_cluster.h"
#include "feed_workload.h"
#include "followers_workload.h"

namespace kith::bench {

using Figure = std::variant<std::string, uint64_t, double>;
using Figures = std::vector<std::pair<std::string, Figure>>;

struct Report {
  Figures figures;
  // Each is named, and its rows have the same keys.
  std::vector<std::pair<std::string, std::vector<Figures>>> tables;
  // Not OK if operations failed in a timed run. The figures stand, and count them.
  Status status;
};

// Against a running cluster, into which `graph` is imported first if it has a path.
StatusOr<Report> RunFeed(const std::string& addresses, const GraphFile& graph,
                         const FeedOptions& options);

// Starts, loads, checks, measures and stops each system in turn.
StatusOr<Report> CompareFeed(const std::vector<std::string>& systems, const GraphFile& graph,
                             const ClusterOptions& cluster, const FeedOptions& options);

StatusOr<Report> RunFollowers(const FollowersOptions& options);

}  // namespace kith::bench
