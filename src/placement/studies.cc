#include "placement/studies.h"

#include <algorithm>
#include <array>
#include <list>
#include <string>
#include <utility>

#include <absl/container/flat_hash_map.h>

#include "base/random.h"
#include "placement/arrivals.h"
#include "placement/policies.h"
#include "placement/social_hash.h"

namespace kith::placement {
namespace {

constexpr auto kCacheCapacities = std::to_array({0.01, 0.02, 0.05, 0.1, 0.2});
// The first half of the requests only warms the caches.
constexpr size_t kRequestsPerUser = 4;

StatusOr<Plan> PlanOf(const Options& options, const Graph& graph) {
  return MakePlan(options, graph.id_hashes, graph.edges, graph.directed);
}

StatusOr<Plan> PlanGroups(Options options, const Graph& graph) {
  options.policy = Policy::kSocialHash;
  return PlanOf(options, graph);
}

StatusOr<double> FreshOverhead(Options options, uint32_t shards, const Graph& graph) {
  options.shards = shards;
  if (!options.weights.empty()) options.weights.resize(shards, 1);
  KITH_ASSIGN_OR_RETURN(const Plan plan, PlanOf(options, graph));
  return plan.planner->Measure().replication_overhead;
}

// Adds a shard whenever the others hold their final share of the users.
StatusOr<Metrics> GrowWithArrivals(const Options& options, uint32_t shards, const Graph& graph) {
  const std::unique_ptr<GraphPlanner> planner = NewPlanner(options);
  Arrivals arrivals(graph, planner.get());
  for (ShardId shard = options.shards; shard < shards; ++shard) {
    const size_t users = graph.users() * shard / shards;
    while (arrivals.users() < users && arrivals.edges() < graph.edges.size()) arrivals.AddEdge();
    KITH_RETURN_IF_ERROR(planner->AddShard(shard, /*fill=*/false));
  }
  arrivals.Finish();
  return planner->Measure();
}

// Brings `masters` up to date, and returns the share of them that changed.
double TakeMoves(const Planner& planner, std::vector<ShardId>& masters) {
  double moved = 0;
  for (UserIndex user = 0; user < masters.size(); ++user) {
    moved += std::exchange(masters[user], planner.Master(user)) != planner.Master(user);
  }
  return moved / std::max<size_t>(masters.size(), 1);
}

// The feeds of the users that read someone.
std::vector<Query> FeedQueries(const Graph& graph) {
  const Lists<Vertex> feeds = Feeds(graph);
  std::vector<Query> queries;
  for (UserIndex user = 0; user < feeds.size(); ++user) {
    if (feeds[user].size() > 1) queries.emplace_back(feeds[user].begin(), feeds[user].end());
  }
  return queries;
}

double GroupFanout(std::span<const Query> queries, std::span<const GroupId> groups) {
  std::vector<const Query*> last_query(kMaxGroups);
  double touched = 0;
  for (const Query& query : queries) {
    for (UserIndex user : query)
      touched += std::exchange(last_query[groups[user]], &query) != &query;
  }
  return touched / std::max<size_t>(queries.size(), 1);
}

class LruCache {
 public:
  explicit LruCache(size_t capacity) : capacity_(capacity) {}

  // Returns whether the user was absent.
  bool Misses(UserIndex user) {
    const auto [place, absent] = places_.try_emplace(user);
    if (!absent) {
      order_.splice(order_.begin(), order_, place->second);
      return false;
    }
    place->second = order_.insert(order_.begin(), user);
    if (order_.size() > capacity_) {
      places_.erase(order_.back());
      order_.pop_back();
    }
    return true;
  }

 private:
  size_t capacity_;
  std::list<UserIndex> order_;  // The most recent first.
  absl::flat_hash_map<UserIndex, std::list<UserIndex>::iterator> places_;
};

// The caches are independent, so each one's requests are replayed together.
double MissRate(std::span<const Query> feeds, std::span<const uint32_t> requests,
                std::span<const uint32_t> server_of, uint32_t servers, size_t capacity) {
  const auto queues = Lists<size_t>::Collect(servers, [&](auto add) {
    for (size_t i = 0; i < requests.size(); ++i) add(server_of[feeds[requests[i]].front()], i);
  });
  double reads = 0;
  double misses = 0;
  for (uint32_t server = 0; server < servers; ++server) {
    LruCache cache(capacity);
    for (size_t i : queues[server]) {
      const Query& feed = feeds[requests[i]];
      const auto missed = std::ranges::count_if(feed, [&](UserIndex u) { return cache.Misses(u); });
      if (i < requests.size() / 2) continue;
      reads += feed.size();
      misses += missed;
    }
  }
  return misses / std::max(reads, 1.0);
}

}  // namespace

StatusOr<std::vector<ResizeStep>> StudyResizing(const Options& options, const Graph& graph) {
  if (IsOffline(options.policy)) {
    return InvalidArgument("the policy {} does not follow events", PolicyName(options.policy));
  }
  KITH_ASSIGN_OR_RETURN(const Plan plan, PlanOf(options, graph));
  Planner& planner = *plan.planner;
  std::vector<ShardId> masters(graph.users());
  TakeMoves(planner, masters);
  std::vector<ResizeStep> steps = {
      {"start", options.shards, planner.Measure(), 0, planner.Measure().replication_overhead}};

  const uint32_t doubled = 2 * options.shards;
  KITH_ASSIGN_OR_RETURN(double fresh, FreshOverhead(options, doubled, graph));
  KITH_ASSIGN_OR_RETURN(const Metrics grown, GrowWithArrivals(options, doubled, graph));
  steps.push_back({"grow", doubled, grown, 0, fresh});

  for (ShardId shard = options.shards; shard < doubled; ++shard) {
    KITH_RETURN_IF_ERROR(planner.AddShard(shard, /*fill=*/false));
  }
  planner.Rebalance();
  steps.push_back({"double", doubled, planner.Measure(), TakeMoves(planner, masters), fresh});

  KITH_RETURN_IF_ERROR(planner.RemoveShard(doubled - 1));
  KITH_ASSIGN_OR_RETURN(fresh, FreshOverhead(options, doubled - 1, graph));
  steps.push_back({"remove", doubled - 1, planner.Measure(), TakeMoves(planner, masters), fresh});
  return steps;
}

StatusOr<Refresh> StudyRefresh(const Options& options, const Graph& graph) {
  KITH_ASSIGN_OR_RETURN(const Plan fresh, PlanGroups(options, graph));
  Graph old = graph;
  old.edges = graph.edges.first(static_cast<size_t>(graph.edges.size() / (1 + kRefreshGrowth)));
  size_t old_users = 0;
  for (const auto& [a, b] : old.edges) old_users = std::max(old_users, size_t{std::max(a, b)} + 1);
  old.id_hashes = graph.id_hashes.first(old_users);
  KITH_ASSIGN_OR_RETURN(const Plan before, PlanGroups(options, old));

  const std::vector<Query> feeds = FeedQueries(graph);
  const GroupingOptions grouping{.groups = options.groups,
                                 .previous = before.groups,
                                 .search = {options.effort, options.seed}};
  KITH_ASSIGN_OR_RETURN(const std::vector<GroupId> after,
                        GroupByQueries(graph.users(), feeds, grouping));
  double moved = 0;
  for (UserIndex user = 0; user < old_users; ++user) moved += after[user] != before.groups[user];
  std::vector<GroupId> stale = before.groups;
  for (uint64_t id_hash : graph.id_hashes.subspan(old_users)) {
    stale.push_back(DefaultGroup(id_hash, options.groups));
  }
  return Refresh{moved / std::max<size_t>(old_users, 1), GroupFanout(feeds, stale),
                 GroupFanout(feeds, after), GroupFanout(feeds, fresh.groups)};
}

StatusOr<std::vector<CacheMisses>> StudyCaches(const Options& options, const Graph& graph) {
  KITH_ASSIGN_OR_RETURN(const Plan plan, PlanGroups(options, graph));
  std::vector<WeightedServer> servers(options.shards);
  for (size_t i = 0; i < servers.size(); ++i) servers[i].name = std::to_string(i);
  std::vector<uint32_t> server_of_group(options.groups);
  for (GroupId group = 0; group < options.groups; ++group) {
    KITH_ASSIGN_OR_RETURN(server_of_group[group], ChooseServer(group, servers));
  }
  std::vector<uint32_t> by_hash;
  std::vector<uint32_t> by_group;
  std::vector<uint32_t> by_shard;
  for (UserIndex user = 0; user < graph.users(); ++user) {
    by_hash.push_back(DefaultGroup(graph.id_hashes[user], options.shards));
    by_group.push_back(server_of_group[plan.groups[user]]);
    by_shard.push_back(plan.planner->Master(user));
  }

  const std::vector<Query> feeds = FeedQueries(graph);
  Random random(options.seed);
  std::vector<uint32_t> requests(kRequestsPerUser * feeds.size());
  for (uint32_t& request : requests) request = random.Below(feeds.size());
  std::vector<CacheMisses> results;
  for (double capacity : kCacheCapacities) {
    const auto miss_rate = [&](std::span<const uint32_t> server_of) {
      return MissRate(feeds, requests, server_of, options.shards, capacity * graph.users());
    };
    results.push_back({capacity, miss_rate(by_hash), miss_rate(by_group), miss_rate(by_shard)});
  }
  return results;
}

}  // namespace kith::placement
