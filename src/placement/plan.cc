#include "placement/plan.h"

#include <algorithm>
#include <chrono>
#include <vector>

#include "placement/offline.h"
#include "placement/policies.h"

namespace kith::placement {
namespace {

struct Graph {
  std::span<const uint64_t> id_hashes;
  std::span<const Edge> edges;
  bool directed;

  size_t users() const { return id_hashes.size(); }
};

// Feeds the graph to the planner as a live cluster would: each user just before its first edge.
void Replay(const Graph& graph, GraphPlanner& planner) {
  UserIndex added = 0;
  const auto add_users_below = [&](size_t limit) {
    for (; added < limit; ++added) planner.AddUser(added, graph.id_hashes[added]);
  };
  for (const auto& [a, b] : graph.edges) {
    add_users_below(size_t{std::max(a, b)} + 1);
    if (graph.directed) {
      planner.AddEdge(a, b);
    } else {
      planner.AddFriendship(a, b);
    }
  }
  add_users_below(graph.users());
  planner.OnLastEvent();
}

// List u is u and then, once each, the users that it reads.
Lists<Vertex> Feeds(const Graph& graph) {
  const auto repeating = Lists<Vertex>::Collect(graph.users(), [&](auto add) {
    for (UserIndex user = 0; user < graph.users(); ++user) add(user, user);
    for (const auto& [a, b] : graph.edges) {
      add(a, b);
      if (!graph.directed) add(b, a);
    }
  });
  NetBuilder feeds(graph.users());
  for (UserIndex user = 0; user < graph.users(); ++user) feeds.Add(repeating[user]);
  return std::move(feeds).Finish();
}

// List u is u and then its readers: those whose shards need a copy of it.
Lists<Vertex> Audiences(const Lists<Vertex>& feeds) {
  return Lists<Vertex>::Collect(feeds.size(), [&](auto add) {
    for (UserIndex user = 0; user < feeds.size(); ++user) add(user, user);
    for (UserIndex reader = 0; reader < feeds.size(); ++reader) {
      for (UserIndex target : feeds[reader].subspan(1)) add(target, reader);
    }
  });
}

StatusOr<std::vector<Slot>> Solve(const Options& options, const Lists<Vertex>& feeds) {
  const bool for_fanout = options.policy == Policy::kSocialHash;
  Hypergraph graph{.nets = for_fanout ? feeds : Audiences(feeds)};
  for (UserIndex user = 0; user < feeds.size(); ++user) {
    graph.loads.push_back({1, std::ssize(feeds[user]) - 1});
  }
  Bins bins{.weights = options.weights,
            .caps = {options.master_cap, options.work_cap},
            .floor = for_fanout ? 1 : options.replicas + 1};
  bins.weights.resize(options.shards, 1);
  switch (options.policy) {
    case Policy::kMetis:
      return CutWithMetis(graph, bins, options.seed);
    case Policy::kModularity:
      return PackCommunities(graph, bins, options.seed);
    default:
      return Optimise(graph, bins, {options.effort, options.seed});
  }
}

Status PlaceAtOnce(const Options& options, const Graph& graph, Planner& planner) {
  const Lists<Vertex> feeds = Feeds(graph);
  KITH_ASSIGN_OR_RETURN(const std::vector<Slot> masters, Solve(options, feeds));
  for (UserIndex user = 0; user < graph.users(); ++user) {
    planner.RestoreUser(user, graph.id_hashes[user], masters[user]);
  }
  for (UserIndex user = 0; user < graph.users(); ++user) {
    for (UserIndex target : feeds[user].subspan(1)) planner.RestoreEdge(user, target);
  }
  return OkStatus();
}

}  // namespace

StatusOr<Plan> MakePlan(const Options& options, std::span<const uint64_t> id_hashes,
                        std::span<const Edge> edges, bool directed) {
  KITH_RETURN_IF_ERROR(Validate(options));
  KITH_RETURN_IF_ERROR(ValidateEdges(id_hashes.size(), edges));
  const Graph graph{id_hashes, edges, directed};
  const auto start = std::chrono::steady_clock::now();
  std::unique_ptr<GraphPlanner> planner = NewPlanner(options);
  if (IsOffline(options.policy)) {
    KITH_RETURN_IF_ERROR(PlaceAtOnce(options, graph, *planner));
  } else {
    Replay(graph, *planner);
  }

  Plan plan;
  plan.seconds = std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
  if (!edges.empty()) {
    plan.moves_per_edge = static_cast<double>(planner->Measure().master_moves) / edges.size();
  }
  plan.mean_fanout = planner->MeanFanout();
  plan.planner = std::move(planner);
  return plan;
}

Status ValidateEdges(size_t users, std::span<const Edge> edges) {
  for (const auto& [a, b] : edges) {
    if (std::max(a, b) >= users) {
      return InvalidArgument("an edge names user {} of {}", std::max(a, b), users);
    }
  }
  return OkStatus();
}

}  // namespace kith::placement
