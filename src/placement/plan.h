// Places a whole graph at once, for `kith plan` and for an import into an empty cluster.
#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <utility>

#include "base/status.h"
#include "placement/planner.h"

namespace kith::placement {

// A reader and its target or, in an undirected graph, two friends.
using Edge = std::pair<UserIndex, UserIndex>;

struct Plan {
  std::unique_ptr<Planner> planner;  // Holds the result, and can take further events.
  double seconds = 0;
  double moves_per_edge = 0;  // Master moves; 0 for a policy that sees the whole graph first.
  // The shards that master a user or anyone that it reads, averaged over the users that read
  // someone: what a feed would touch if there were no replicas.
  double mean_fanout = 0;
};

// User u has the StableHash `id_hashes[u]`. Users are numbered in order of first appearance, and
// some may have no edges. `edges` are in order of arrival. The same arguments give the same
// placement. InvalidArgument for bad options or an edge that names an unknown user.
StatusOr<Plan> MakePlan(const Options& options, std::span<const uint64_t> id_hashes,
                        std::span<const Edge> edges, bool directed);

// InvalidArgument for an edge that names a user from `users` on.
Status ValidateEdges(size_t users, std::span<const Edge> edges);

}  // namespace kith::placement
