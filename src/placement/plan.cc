#include "placement/plan.h"

#include <algorithm>
#include <chrono>

#include "placement/policies.h"

namespace kith::placement {
namespace {

// Feeds the graph to the planner as a live cluster would: each user just before its first edge.
void Replay(std::span<const uint64_t> id_hashes, std::span<const Edge> edges, bool directed,
            Planner& planner) {
  UserIndex added = 0;
  const auto add_users_below = [&](size_t limit) {
    for (; added < limit; ++added) planner.AddUser(added, id_hashes[added]);
  };
  for (const auto& [a, b] : edges) {
    add_users_below(size_t{std::max(a, b)} + 1);
    if (directed) {
      planner.AddEdge(a, b);
    } else {
      planner.AddFriendship(a, b);
    }
  }
  add_users_below(id_hashes.size());
}

}  // namespace

StatusOr<Plan> MakePlan(const Options& options, std::span<const uint64_t> id_hashes,
                        std::span<const Edge> edges, bool directed) {
  KITH_RETURN_IF_ERROR(Validate(options));
  for (const auto& [a, b] : edges) {
    if (std::max(a, b) >= id_hashes.size()) {
      return InvalidArgument("an edge names user {} of {}", std::max(a, b), id_hashes.size());
    }
  }
  const auto start = std::chrono::steady_clock::now();
  std::unique_ptr<GraphPlanner> planner = NewPlanner(options);
  Replay(id_hashes, edges, directed, *planner);

  Plan plan;
  plan.seconds = std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
  if (!edges.empty()) {
    plan.moves_per_edge = static_cast<double>(planner->Measure().master_moves) / edges.size();
  }
  plan.planner = std::move(planner);
  return plan;
}

}  // namespace kith::placement
