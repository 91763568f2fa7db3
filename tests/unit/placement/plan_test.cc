// Whole graphs: MakePlan under every policy, and refining a placement that exists.
#include "placement/plan.h"

#include <algorithm>
#include <map>
#include <set>
#include <string>

#include "model.h"
#include "support/testing.h"

namespace kith::placement {
namespace {

constexpr double kEffort = 0.1;

Options Under(const std::string& policy, uint32_t shards, uint32_t replicas) {
  return {.policy = ParsePolicy(policy).value(),
          .shards = shards,
          .replicas = replicas,
          .effort = kEffort};
}

double CountFanout(const TestGraph& graph, const Planner& planner) {
  std::map<UserIndex, std::set<ShardId>> feeds;
  for (const auto& [reader, target] : graph.edges) {
    feeds[reader].insert({planner.Master(reader), planner.Master(target)});
  }
  double shards = 0;
  for (const auto& [reader, feed] : feeds) shards += feed.size();
  return shards / feeds.size();
}

class CappedPolicy : public ::testing::TestWithParam<std::string> {};

TEST_P(CappedPolicy, KeepsWeightedCapsBeatsHashingAndRepeatsItself) {
  const TestGraph graph = SampleGraph();
  Options options = Under(GetParam(), 6, 1);
  options.weights = {1, 1, 2, 3, 1, 0.5};
  EXPECT_EQ(PolicyName(options.policy), GetParam());
  const std::unique_ptr<Planner> planner = Planned(options, graph);
  Model(options, graph).Check(*planner);
  ExpectWithinCaps(*planner, options);
  EXPECT_EQ(Masters(*planner, kUsers), Masters(*Planned(options, graph), kUsers));
  const bool copies = HasLocality(options);
  options.policy = Policy::kHash;
  const std::unique_ptr<Planner> hashed = Planned(options, graph);
  EXPECT_LT(CountFanout(graph, *planner), 0.7 * CountFanout(graph, *hashed));
  EXPECT_LE(Overhead(*planner), copies ? 0.6 * Overhead(*hashed) : options.replicas);
}

TEST_P(CappedPolicy, ReportsTheFanoutOfADirectedGraph) {
  const TestGraph graph = SampleGraph();
  const Plan plan = MakePlan(Under(GetParam(), 5, 0), graph.id_hashes, graph.edges, true).value();
  EXPECT_DOUBLE_EQ(plan.mean_fanout, CountFanout(graph, *plan.planner));
  EXPECT_EQ(plan.planner->Measure().reads, graph.edges.size());
  ExpectWithinCaps(*plan.planner, {});
}

TEST_P(CappedPolicy, PlacesDegenerateGraphsQuietly) {
  TestGraph star = CommunityGraph(300, 1, 0, 1);
  for (UserIndex user = 1; user < 300; ++user) star.edges.emplace_back(0, user);
  TestGraph one_edge = CommunityGraph(300, 1, 1, 1);
  one_edge.edges.push_back(one_edge.edges[0]);
  for (const TestGraph& graph :
       {TestGraph{}, CommunityGraph(1, 1, 0, 1), CommunityGraph(3, 1, 2, 1),
        CommunityGraph(300, 1, 0, 1), one_edge, star}) {
    for (uint32_t shards : {1, 2, 16, 64, 400}) {
      Options options = Under(GetParam(), shards, shards / 16);
      options.effort = shards == 2 ? 0 : 0.002;
      ::testing::internal::CaptureStdout();
      const std::unique_ptr<Planner> planner = Planned(options, graph);
      EXPECT_EQ(::testing::internal::GetCapturedStdout(), "");
      Model(options, graph).Check(*planner);
      const double share = std::max<double>(graph.id_hashes.size(), 1) / shards;
      EXPECT_LE(planner->Measure().master_imbalance, std::max(1.03, (share + 1) / share));
    }
  }
}

TEST_P(CappedPolicy, TakesLaterEventsWithinTheCaps) {
  TestGraph graph = SampleGraph();
  const std::vector<Edge> later(graph.edges.begin() + 15'000, graph.edges.end());
  graph.edges.resize(15'000);
  const std::unique_ptr<Planner> planner = Planned(Under(GetParam(), 6, 1), graph);
  const uint64_t moves = planner->Measure().master_moves;
  for (const auto& [a, b] : later) planner->AddFriendship(a, b);
  EXPECT_GT(planner->Measure().master_moves, moves);
  ExpectWithinCaps(*planner, {});
}

INSTANTIATE_TEST_SUITE_P(Policies, CappedPolicy,
                         ::testing::Values("online", "refined", "metis", "modularity",
                                           "social-hash"));

TEST(Plan, RefusesAnEdgeToAnUnknownUser) {
  const std::vector<uint64_t> users = {1, 2};
  EXPECT_ERROR(MakePlan({}, users, std::vector{Edge{0, 2}}, false), kInvalidArgument,
               "user 2 of 2");
}

TEST(Refined, NeedsFewerCopiesThanTheOtherPolicies) {
  const TestGraph graph = SampleGraph();
  const double refined = Overhead(*Planned(Under("refined", 16, 0), graph));
  for (const char* other : {"online", "metis", "modularity"}) {
    EXPECT_LT(refined, Overhead(*Planned(Under(other, 16, 0), graph))) << other;
  }
}

TEST(Refine, GainsMoreFromMoreMovesAndNeverExceedsThem) {
  const TestGraph graph = SampleGraph();
  const Options options = Under("modularity", 16, 0);
  const std::unique_ptr<Planner> start = Planned(options, graph);
  const std::vector<ShardId> before = Masters(*start, kUsers);
  double last = Overhead(*start) + 1e-9;
  for (uint32_t budget : {0U, 2U, 10U, kUsers}) {
    const std::unique_ptr<Planner> planner = Restored(options, graph, before);
    Model model(options, graph);
    model.Check(*planner);
    ASSERT_OK(planner->Refine(budget, {.effort = kEffort}));
    model.Check(*planner);
    const uint32_t moved = CountDifferent(before, Masters(*planner, kUsers));
    EXPECT_LE(moved, budget);
    EXPECT_EQ(planner->Measure().master_moves, moved);
    EXPECT_LT(Overhead(*planner), last) << budget;
    ExpectWithinCaps(*planner, options);
    last = Overhead(*planner);
  }
}

TEST(Refine, GivesTheSameResultOnAnyNumberOfThreads) {
  constexpr uint32_t kMany = 20'000;  // Smaller graphs are not shared out.
  const TestGraph graph = CommunityGraph(kMany, 100, 150'000, test::Seed());
  const std::vector<ShardId> hashed = Masters(*Planned(Under("hash", 8, 0), graph), kMany);
  const auto refine = [&](uint32_t threads) {
    const std::unique_ptr<Planner> planner = Restored({.shards = 8}, graph, hashed);
    EXPECT_OK(planner->Refine(kMany, {.effort = kEffort, .threads = threads}));
    return Masters(*planner, kMany);
  };
  const std::vector<ShardId> alone = refine(1);
  EXPECT_NE(alone, hashed);
  EXPECT_EQ(alone, refine(3));
}

}  // namespace
}  // namespace kith::placement
