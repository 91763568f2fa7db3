// Places a whole graph at once, for `kith plan` and for an import into an empty cluster.
#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "base/status.h"
#include "placement/planner.h"

namespace kith::placement {

// A reader and its target or, in an undirected graph, two friends.
using Edge = std::pair<UserIndex, UserIndex>;

// The users that one request reads.
using Query = std::vector<UserIndex>;

// A graph as MakePlan describes it. It owns nothing.
struct Graph {
  std::span<const uint64_t> id_hashes;
  std::span<const Edge> edges;
  bool directed = false;

  size_t users() const { return id_hashes.size(); }
};

inline constexpr size_t kHistorySamples = 20;

struct Plan {
  std::unique_ptr<Planner> planner;  // Holds the result, and can take further events.
  double seconds = 0;
  double moves_per_edge = 0;  // Master moves; 0 for a policy that sees the whole graph first.
  // The shards that master a user or anyone that it reads, averaged over the users that read
  // someone: what a feed would touch if there were no replicas.
  double mean_fanout = 0;
  // Under kSocialHash, each user's group; a group's users share a master. Otherwise empty.
  std::vector<GroupId> groups;
  // The metrics at up to kHistorySamples even steps of the edges. Empty under an offline policy.
  std::vector<Metrics> history;
};

// User u has the StableHash `id_hashes[u]`. Users are numbered in order of first appearance, and
// some may have no edges. `edges` are in order of arrival. The same arguments give the same
// placement. kSocialHash lowers the fanout of `queries` or, if there are none, of every user's
// feed; other policies ignore them. InvalidArgument for bad options, an unknown user, or fewer
// groups than shards under kSocialHash.
StatusOr<Plan> MakePlan(const Options& options, std::span<const uint64_t> id_hashes,
                        std::span<const Edge> edges, bool directed,
                        std::span<const Query> queries = {});

// The `id_hashes` of users with these ids.
std::vector<uint64_t> IdHashes(std::span<const std::string> users);

// The masters and replicas on the shard that has most. `planner` is a Plan's.
uint64_t FullestShardCopies(const Planner& planner);
// The mean number of shards that master the users of a query. `planner` is a Plan's.
double QueryFanout(const Planner& planner, std::span<const Query> queries);

// Checks all that MakePlan asks of its options.
Status ValidateForPlan(const Options& options);
// InvalidArgument for an edge that names a user from `users` on.
Status ValidateEdges(size_t users, std::span<const Edge> edges);
// InvalidArgument for a query that names a user from `users` on.
Status ValidateQueries(size_t users, std::span<const Query> queries);

}  // namespace kith::placement
