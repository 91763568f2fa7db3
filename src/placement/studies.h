// Experiments of the SPAR and Social Hash papers, on any graph. Pure. Each fails as MakePlan does.
#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

#include "base/status.h"
#include "placement/plan.h"

namespace kith::placement {

struct ResizeStep {
  std::string_view name;
  uint32_t shards = 0;  // The number of shards after the step.
  Metrics metrics;
  // The share of the users whose master the step changed; 0 where it spans the graph's arrival.
  double moved = 0;
  double fresh_overhead = 0;  // The overhead of a cluster that had these shards from the start.
};

// Doubles the shards in two ways: "grow" adds them one by one as users arrive and moves nobody to
// them, and "double" adds them after the last edge and rebalances. Then "remove" takes one shard
// from the doubled cluster. The first step is "start": the plan before any change. New shards have
// weight 1. InvalidArgument under an offline policy.
StatusOr<std::vector<ResizeStep>> StudyResizing(const Options& options, const Graph& graph);

// The edges that arrive between two runs of the static step, against those before.
inline constexpr double kRefreshGrowth = 0.02;

struct Refresh {
  double moved = 0;  // The share of the grouped users that changed group.
  // The groups that a feed of the whole graph touches.
  double stale_fanout = 0;  // Old groups, and DefaultGroup for new users.
  double refreshed_fanout = 0;
  double fresh_fanout = 0;  // Groups made from nothing.
};

// Plans under kSocialHash without the last edges, and then refreshes the groups with them.
StatusOr<Refresh> StudyRefresh(const Options& options, const Graph& graph);

// The shares of reads that miss, by how a request is routed.
struct CacheMisses {
  double capacity = 0;  // The size of each cache, as a share of the users.
  double by_hash = 0;   // Routed by a hash of the user's id.
  double by_group = 0;  // Routed by the user's group, with ChooseServer.
  double by_shard = 0;  // Routed to the server numbered as the user's master.
};

// Replays the feeds of random users through one LRU cache of users for each shard, at several
// capacities. The groups are those of a plan under kSocialHash.
StatusOr<std::vector<CacheMisses>> StudyCaches(const Options& options, const Graph& graph);

}  // namespace kith::placement
