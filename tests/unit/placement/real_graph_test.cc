// The quality that docs/placement.md claims, on the public graphs.
#include <optional>

#include "graphfile/edge_list.h"
#include "model.h"
#include "support/testing.h"

namespace kith::placement {
namespace {

std::optional<TestGraph> Read(std::string_view name, bool directed = false) {
  const auto path = test::DataFile(name);
  if (!path) return std::nullopt;
  graphfile::EdgeList list =
      graphfile::ReadEdgeList(*graphfile::Reader::Open(*path).value(), directed).value();
  TestGraph graph{.edges = std::move(list.edges)};
  for (const std::string& id : list.users) graph.id_hashes.push_back(StableHash(id));
  return graph;
}

void ExpectOnline(const TestGraph& graph, bool directed, const Options& options, double overhead) {
  const Plan plan = MakePlan(options, graph.id_hashes, graph.edges, directed).value();
  EXPECT_LE(Overhead(*plan.planner), overhead);
  EXPECT_LE(plan.moves_per_edge, 0.3);
  ExpectWithinCaps(*plan.planner, options);
}

TEST(RealGraph, OnlineOnNewOrleans) {
  const auto graph = Read("facebook-neworleans.txt.gz");
  if (!graph) GTEST_SKIP() << "the public data sets are absent";
  ExpectOnline(*graph, /*directed=*/false, {.shards = 16, .replicas = 2}, 3.55);
  ExpectOnline(*graph, /*directed=*/false, {.shards = 128, .replicas = 2}, 7.55);
}

TEST(RealGraph, OnlineOnTwitter) {
  const auto graph = Read("twitter-ego.txt.gz", /*directed=*/true);
  if (!graph) GTEST_SKIP() << "the public data sets are absent";
  ExpectOnline(*graph, /*directed=*/true, {.shards = 16}, 0.90);
}

TEST(RealGraph, NewOrleansGrowsFrom8To12ShardsAndBack) {
  const auto graph = Read("facebook-neworleans.txt.gz");
  if (!graph) GTEST_SKIP() << "the public data sets are absent";
  const Options eight{.shards = 8, .replicas = 2};
  const Options twelve{.shards = 12, .replicas = 2};
  const std::unique_ptr<Planner> fresh = Planned(eight, *graph);
  const std::unique_ptr<Planner> planner =
      Restored(eight, *graph, Masters(*fresh, graph->id_hashes.size()));

  for (ShardId shard = 8; shard < 12; ++shard) ASSERT_OK(planner->AddShard(shard, /*fill=*/false));
  planner->Rebalance();
  ExpectWithinCaps(*planner, twelve);
  EXPECT_LE(Overhead(*planner), 1.1 * Overhead(*Planned(twelve, *graph)));

  for (ShardId shard = 8; shard < 12; ++shard) ASSERT_OK(planner->RemoveShard(shard));
  ExpectWithinCaps(*planner, eight);
  EXPECT_LE(Overhead(*planner), 1.1 * Overhead(*fresh));
}

TEST(RealGraph, RefinedNeedsEightPercentFewerCopiesThanMetis) {
  for (const char* name : {"formats/wiki-Vote.txt", "formats/lastfm_asia_edges.csv"}) {
    const auto graph = Read(name);
    if (!graph) GTEST_SKIP() << "the public data sets are absent";
    const auto refined = Planned({.policy = Policy::kRefined, .shards = 16, .effort = 0.5}, *graph);
    ExpectWithinCaps(*refined, {});
    EXPECT_LE(Overhead(*refined),
              0.92 * Overhead(*Planned({.policy = Policy::kMetis, .shards = 16}, *graph)));
  }
}

}  // namespace
}  // namespace kith::placement
