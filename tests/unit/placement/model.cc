#include "model.h"

#include <algorithm>
#include <string>

#include <gtest/gtest.h>

#include "base/random.h"
#include "support/testing.h"

namespace kith::placement {
namespace {

using ReaderCounts = std::map<ShardId, uint32_t>;

std::set<ShardId> NeededShards(const Model& model, ShardId master, const ReaderCounts& readers) {
  std::set<ShardId> needed;
  if (!HasLocality(model.options)) return needed;
  for (const auto& [shard, weight] : model.weights) {
    const bool wanted = model.options.policy == Policy::kFull || readers.contains(shard);
    if (wanted && shard != master) needed.insert(shard);
  }
  return needed;
}

void CheckReplicas(const Model& model, const std::vector<ShardId>& replicas, ShardId master,
                   const std::set<ShardId>& needed, ReaderCounts readers) {
  const std::set<ShardId> distinct(replicas.begin(), replicas.end());
  EXPECT_EQ(distinct.size(), replicas.size());
  const size_t least = std::min<size_t>(model.options.replicas, model.weights.size() - 1);
  EXPECT_EQ(replicas.size(), std::max(least, needed.size()));
  EXPECT_TRUE(std::ranges::includes(distinct, needed));
  EXPECT_FALSE(distinct.contains(master));
  for (ShardId shard : replicas) EXPECT_TRUE(model.weights.contains(shard));
  if (!HasLocality(model.options)) return;
  EXPECT_TRUE(std::ranges::is_sorted(replicas, std::greater(),
                                     [&](ShardId shard) { return readers[shard]; }));
}

double Imbalance(const Model& model, const std::map<ShardId, double>& loads) {
  double total_load = 0;
  double total_weight = 0;
  for (const auto& [shard, load] : loads) total_load += load;
  for (const auto& [shard, weight] : model.weights) total_weight += weight;
  double worst = 1;
  if (total_load == 0) return worst;
  for (const auto& [shard, load] : loads) {
    worst = std::max(worst, load / total_load * total_weight / model.weights.at(shard));
  }
  return worst;
}

}  // namespace

uint64_t TestHash(UserIndex user) { return StableHash(std::to_string(user)); }

TestGraph CommunityGraph(uint32_t users, uint32_t communities, uint32_t edges, uint64_t seed) {
  TestGraph graph;
  for (UserIndex user = 0; user < users; ++user) graph.id_hashes.push_back(TestHash(user));
  Random random(seed);
  const auto member = [&](uint32_t community) -> UserIndex {
    return community + communities * random.Below(1 + random.Below(users / communities));
  };
  std::set<Edge> seen;
  while (graph.edges.size() < edges) {
    const uint32_t community = random.Below(communities);
    const UserIndex a = member(community);
    const UserIndex b = member(random.Chance(0.1) ? random.Below(communities) : community);
    if (a != b && seen.insert(std::minmax(a, b)).second) graph.edges.emplace_back(a, b);
  }
  return graph;
}

TestGraph SampleGraph() { return CommunityGraph(kUsers, 50, 30'000, test::Seed()); }

std::unique_ptr<Planner> Planned(const Options& options, const TestGraph& graph) {
  return MakePlan(options, graph.id_hashes, graph.edges, /*directed=*/false).value().planner;
}

std::unique_ptr<Planner> Restored(const Options& options, const TestGraph& graph,
                                  const std::vector<ShardId>& masters) {
  std::unique_ptr<Planner> planner = Planner::Create(options).value();
  for (UserIndex user = 0; user < masters.size(); ++user) {
    planner->RestoreUser(user, graph.id_hashes[user], masters[user]);
  }
  for (const auto& [a, b] : graph.edges) {
    planner->RestoreEdge(a, b);
    planner->RestoreEdge(b, a);
  }
  return planner;
}

double Overhead(const Planner& planner) { return planner.Measure().replication_overhead; }

std::vector<ShardId> Masters(const Planner& planner, uint32_t users) {
  std::vector<ShardId> masters(users);
  for (UserIndex user = 0; user < users; ++user) masters[user] = planner.Master(user);
  return masters;
}

uint32_t CountDifferent(const std::vector<uint32_t>& a, const std::vector<uint32_t>& b) {
  uint32_t different = 0;
  for (size_t i = 0; i < std::min(a.size(), b.size()); ++i) different += a[i] != b[i];
  return different;
}

void ExpectWithinCaps(const Planner& planner, const Options& options) {
  EXPECT_LE(planner.Measure().master_imbalance, options.master_cap);
  EXPECT_LE(planner.Measure().work_imbalance, options.work_cap);
}

Model::Model(const Options& initial) : options(initial) {
  for (ShardId shard = 0; shard < options.shards; ++shard) {
    weights[shard] = options.weights.empty() ? 1 : options.weights[shard];
  }
}

Model::Model(const Options& initial, const TestGraph& undirected) : Model(initial) {
  for (UserIndex user = 0; user < undirected.id_hashes.size(); ++user) targets[user] = {};
  for (const auto& [a, b] : undirected.edges) {
    targets[a].insert(b);
    targets[b].insert(a);
  }
}

void Model::Check(Planner& planner) {
  std::map<UserIndex, ReaderCounts> readers;
  std::map<ShardId, double> masters;
  std::map<ShardId, double> work;
  uint64_t reads = 0;
  for (const auto& [user, read] : targets) {
    const ShardId master = planner.Master(user);
    ASSERT_TRUE(weights.contains(master));
    for (UserIndex target : read) ++readers[target][master];
    ++masters[master];
    work[master] += read.size();
    reads += read.size();
    EXPECT_TRUE(std::ranges::is_permutation(planner.Targets(user), read));
  }

  const std::vector<UserIndex> taken = planner.TakeChanged();
  const std::set<UserIndex> changed(taken.begin(), taken.end());
  EXPECT_EQ(changed.size(), taken.size());
  for (UserIndex user : changed) EXPECT_TRUE(targets.contains(user));

  double replica_count = 0;
  for (const auto& [user, read] : targets) {
    const ShardId master = planner.Master(user);
    const std::pair now(master, NeededShards(*this, master, readers[user]));
    const std::vector<ShardId> replicas = planner.Replicas(user, {});
    CheckReplicas(*this, replicas, master, now.second, readers[user]);
    replica_count += replicas.size();
    const bool same = last_checked.contains(user) && last_checked[user] == now;
    EXPECT_TRUE(same || changed.contains(user)) << "user " << user;
    last_checked[user] = now;
  }

  const Metrics metrics = planner.Measure();
  EXPECT_EQ(metrics.users, targets.size());
  EXPECT_EQ(metrics.reads, reads);
  EXPECT_NEAR(metrics.replication_overhead * targets.size(), replica_count, 1e-6);
  EXPECT_NEAR(metrics.master_imbalance, Imbalance(*this, masters), 1e-9);
  EXPECT_NEAR(metrics.work_imbalance, Imbalance(*this, work), 1e-9);
}

}  // namespace kith::placement
