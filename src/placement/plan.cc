#include "placement/plan.h"

#include <algorithm>
#include <chrono>
#include <vector>

#include "base/limits.h"
#include "placement/arrivals.h"
#include "placement/grouping.h"
#include "placement/offline.h"
#include "placement/policies.h"
#include "placement/social_hash.h"

namespace kith::placement {
namespace {

// Samples the planner's metrics at even steps of the edges.
std::vector<Metrics> Replay(const Graph& graph, GraphPlanner& planner) {
  std::vector<Metrics> history;
  Arrivals arrivals(graph, &planner);
  const size_t samples = std::min(kHistorySamples, graph.edges.size());
  for (size_t sample = 1; sample < samples; ++sample) {
    while (arrivals.edges() < graph.edges.size() * sample / samples) arrivals.AddEdge();
    history.push_back(planner.Measure());
  }
  arrivals.Finish();
  history.push_back(planner.Measure());
  return history;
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

StatusOr<Grouping> Solve(const Options& options, const Lists<Vertex>& feeds,
                         const Lists<Vertex>& audiences, std::span<const Query> queries) {
  Hypergraph graph;
  for (UserIndex user = 0; user < feeds.size(); ++user) {
    graph.masses.push_back({1, std::ssize(feeds[user]) - 1});
  }
  BinLimits bin_limits{.weights = options.weights, .caps = {options.master_cap, options.work_cap}};
  bin_limits.weights.resize(options.shards, 1);
  const Search search{options.effort, options.seed};
  if (options.policy == Policy::kSocialHash) {
    graph.nets = queries.empty() ? feeds : QueryNets(feeds.size(), queries);
    return GroupOntoBins(graph, bin_limits, options.groups, kGroupCap, search);
  }
  graph.nets = audiences;
  bin_limits.floor = options.replicas + 1;
  if (options.policy == Policy::kRefined) return Grouping{Optimise(graph, bin_limits, search)};
  if (options.policy == Policy::kModularity) {
    return Grouping{PackCommunities(graph, bin_limits, options.seed)};
  }
  KITH_ASSIGN_OR_RETURN(std::vector<Bin> bins, CutWithMetis(graph, bin_limits, options.seed));
  return Grouping{std::move(bins)};
}

// Returns the groups, if the policy has any.
StatusOr<std::vector<GroupId>> PlaceAtOnce(const Options& options, const Graph& graph,
                                           std::span<const Query> queries, GraphPlanner& planner) {
  const Lists<Vertex> feeds = Feeds(graph);
  const Lists<Vertex> audiences = Audiences(feeds);
  KITH_ASSIGN_OR_RETURN(Grouping solved, Solve(options, feeds, audiences, queries));
  for (UserIndex user = 0; user < graph.users(); ++user) {
    planner.RestoreUser(user, graph.id_hashes[user], solved.bins[user]);
  }
  planner.RestoreEdges(feeds, audiences);
  return std::move(solved.groups);
}

}  // namespace

StatusOr<Plan> MakePlan(const Options& options, std::span<const uint64_t> id_hashes,
                        std::span<const Edge> edges, bool directed,
                        std::span<const Query> queries) {
  KITH_RETURN_IF_ERROR(ValidateForPlan(options));
  KITH_RETURN_IF_ERROR(ValidateEdges(id_hashes.size(), edges));
  KITH_RETURN_IF_ERROR(ValidateQueries(id_hashes.size(), queries));
  Plan plan;
  const Graph graph{id_hashes, edges, directed};
  const auto start = std::chrono::steady_clock::now();
  std::unique_ptr<GraphPlanner> planner = NewPlanner(options);
  if (IsOffline(options.policy)) {
    KITH_ASSIGN_OR_RETURN(plan.groups, PlaceAtOnce(options, graph, queries, *planner));
  } else {
    plan.history = Replay(graph, *planner);
  }

  plan.seconds = std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
  if (!edges.empty()) {
    plan.moves_per_edge = static_cast<double>(planner->Measure().master_moves) / edges.size();
  }
  plan.mean_fanout = planner->MeanFanout();
  plan.planner = std::move(planner);
  return plan;
}

uint64_t FullestShardCopies(const Planner& planner) {
  std::vector<uint64_t> copies(kMaxShards);
  const uint64_t users = planner.Measure().users;
  for (UserIndex user = 0; user < users; ++user) {
    ++copies[planner.Master(user)];
    for (ShardId shard : planner.Replicas(user, {})) ++copies[shard];
  }
  return std::ranges::max(copies);
}

double QueryFanout(const Planner& planner, std::span<const Query> queries) {
  std::vector<const Query*> last_query(kMaxShards);
  double shards = 0;
  for (const Query& query : queries) {
    for (UserIndex user : query) {
      shards += std::exchange(last_query[planner.Master(user)], &query) != &query;
    }
  }
  return queries.empty() ? 0 : shards / queries.size();
}

Status ValidateForPlan(const Options& options) {
  KITH_RETURN_IF_ERROR(Validate(options));
  if (options.policy == Policy::kSocialHash && options.groups < options.shards) {
    return InvalidArgument("{} groups cannot fill {} shards", options.groups, options.shards);
  }
  return OkStatus();
}

Status ValidateEdges(size_t users, std::span<const Edge> edges) {
  for (const auto& [a, b] : edges) {
    if (std::max(a, b) >= users) {
      return InvalidArgument("an edge names user {} of {}", std::max(a, b), users);
    }
  }
  return OkStatus();
}

Status ValidateQueries(size_t users, std::span<const Query> queries) {
  for (const Query& query : queries) {
    for (UserIndex user : query) {
      if (user >= users) return InvalidArgument("a query names user {} of {}", user, users);
    }
  }
  return OkStatus();
}

std::vector<uint64_t> IdHashes(std::span<const std::string> users) {
  std::vector<uint64_t> hashes;
  hashes.reserve(users.size());
  for (const std::string& user : users) hashes.push_back(StableHash(user));
  return hashes;
}

}  // namespace kith::placement
