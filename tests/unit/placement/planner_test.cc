// The contract of planner.h, and how the policies that take events behave.
#include "placement/planner.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <utility>

#include <gmock/gmock.h>

#include "base/limits.h"
#include "base/random.h"
#include "model.h"
#include "support/testing.h"

namespace kith::placement {
namespace {

using ::testing::ElementsAre;
using ::testing::IsEmpty;

std::unique_ptr<Planner> WithUsers(const Options& options, uint32_t users) {
  std::unique_ptr<Planner> planner = Planner::Create(options).value();
  for (UserIndex user = 0; user < users; ++user) planner->AddUser(user, TestHash(user));
  return planner;
}

TEST(PlannerOptions, NamesWhatIsWrong) {
  EXPECT_ERROR(ParsePolicy("best"), kInvalidArgument, "online, paper, hash");
  EXPECT_ERROR(Validate({.shards = 0}), kInvalidArgument, "shards must be");
  const auto create = [](const Options& options) { return Planner::Create(options).status(); };
  EXPECT_ERROR(create({.shards = kMaxShards + 1}), kInvalidArgument, "shards must be");
  EXPECT_ERROR(create({.shards = 2, .replicas = 2}), kInvalidArgument, "below the number");
  EXPECT_ERROR(create({.shards = 0, .master_cap = 0.9}), kInvalidArgument, "master cap");
  EXPECT_ERROR(create({.work_cap = NAN}), kInvalidArgument, "work cap");
  EXPECT_ERROR(create({.shards = 2, .weights = {1}}), kInvalidArgument, "1 weights");
  EXPECT_ERROR(create({.weights = {0}}), kInvalidArgument, "a weight must be");
  EXPECT_ERROR(create({.effort = -1}), kInvalidArgument, "effort");
}

TEST(Planner, StartsWithoutShardsAndGivesTheReplicasThereAre) {
  const std::unique_ptr<Planner> planner = WithUsers({.shards = 0, .replicas = 2}, 0);
  planner->Rebalance();
  EXPECT_EQ(planner->Measure().users, 0);
  ASSERT_OK(planner->AddShard(70'000, false));
  planner->AddUser(0, TestHash(0));
  EXPECT_EQ(planner->Master(0), 70'000);
  EXPECT_THAT(planner->Replicas(0, {}), IsEmpty());
  planner->TakeChanged();
  ASSERT_OK(planner->AddShard(5, false));
  EXPECT_THAT(planner->TakeChanged(), ElementsAre(0));
  EXPECT_THAT(planner->Replicas(0, {}), ElementsAre(5));
}

TEST(Planner, RefusesImpossibleShardChanges) {
  const std::unique_ptr<Planner> planner = WithUsers({.shards = 2, .replicas = 1}, 4);
  EXPECT_ERROR(planner->AddShard(1, true), kAlreadyExists, "shard 1");
  EXPECT_ERROR(planner->AddWeightedShard(2, -1, true), kInvalidArgument, "weight");
  EXPECT_ERROR(planner->RemoveShard(9), kNotFound, "shard 9");
  EXPECT_ERROR(planner->RemoveShard(0), kFailedPrecondition, "each user needs 2");
  EXPECT_ERROR(WithUsers({.shards = kMaxShards}, 0)->AddShard(kMaxShards, false),
               kResourceExhausted, "at most");
}

TEST(Planner, MakesUpKFromTheCopiesThatExist) {
  const std::unique_ptr<Planner> planner = WithUsers({.shards = 8, .replicas = 2}, 0);
  planner->RestoreUser(0, TestHash(0), 3);
  planner->RestoreUser(1, TestHash(1), 6);
  const std::vector<ShardId> held = {99, 3, 5, 1, 2};
  EXPECT_THAT(planner->Replicas(0, held), ElementsAre(5, 1));
  planner->RestoreEdge(1, 0);
  EXPECT_THAT(planner->Replicas(0, held), ElementsAre(6, 5));
}

TEST(Online, BeatsHashingAndRepeatsItself) {
  const TestGraph graph = SampleGraph();
  const Options options{.shards = 8, .replicas = 1};
  const Plan plan = MakePlan(options, graph.id_hashes, graph.edges, false).value();
  ExpectWithinCaps(*plan.planner, options);
  EXPECT_LT(Overhead(*plan.planner),
            0.4 * Overhead(*Planned({.policy = Policy::kHash, .shards = 8, .replicas = 1}, graph)));
  EXPECT_EQ(Masters(*plan.planner, kUsers), Masters(*Planned(options, graph), kUsers));
  EXPECT_DOUBLE_EQ(plan.moves_per_edge * graph.edges.size(), plan.planner->Measure().master_moves);
}

TEST(Online, UsersWithoutEdgesNeverMove) {
  const Options equal{.shards = 7, .replicas = 2};
  const Options unequal{.shards = 6, .weights = {20, 1, 1, 1, 1, 2.5}};
  for (const Options& options : {equal, unequal}) {
    const std::unique_ptr<Planner> planner = WithUsers(options, 5000);
    EXPECT_EQ(planner->Measure().master_moves, 0);
    ExpectWithinCaps(*planner, options);
  }
}

TEST(Online, NobodyBouncesInATinyGraph) {
  constexpr uint32_t kTiny = 24;
  constexpr size_t kEdges = 50;
  constexpr size_t kRounds = 20;
  Random random(test::Seed());
  size_t returns = 0;
  for (size_t round = 0; round < kRounds; ++round) {
    const std::unique_ptr<Planner> planner = WithUsers({.shards = 4, .replicas = 1}, kTiny);
    std::vector<ShardId> now = Masters(*planner, kTiny);
    std::vector<ShardId> left = now;
    for (const auto& [a, b] : CommunityGraph(kTiny, 4, kEdges, random.Next()).edges) {
      planner->AddFriendship(a, b);
      for (UserIndex user : planner->TakeChanged()) {
        if (planner->Master(user) == now[user]) continue;
        returns += planner->Master(user) == left[user];
        left[user] = std::exchange(now[user], planner->Master(user));
      }
    }
  }
  EXPECT_LE(returns, kRounds * kEdges / 100);
}

TEST(Online, AnEdgeThatComesAndGoesMovesNobodyTwice) {
  const std::unique_ptr<Planner> planner = WithUsers({.shards = 4}, 1001);
  for (int i = 0; i < 500; ++i) {
    for (UserIndex other : {1, 2}) {
      planner->AddFriendship(0, other);
      planner->RemoveFriendship(0, other);
    }
  }
  EXPECT_LE(planner->Measure().master_moves, 3);
}

TEST(Online, ExchangesUsersWhenEveryShardIsFull) {
  const TestGraph graph = CommunityGraph(40, 5, 100, test::Seed());
  const std::unique_ptr<Planner> planner = WithUsers({.shards = 4}, 40);
  const double unmoved = Overhead(*Restored({.shards = 4}, graph, Masters(*planner, 40)));
  for (const auto& [a, b] : graph.edges) planner->AddFriendship(a, b);
  EXPECT_LT(Overhead(*planner), 0.75 * unmoved);
  EXPECT_EQ(planner->Measure().master_imbalance, 1);
}

TEST(Online, LargeUsersMoveReluctantlyAndPinnedOnesNever) {
  const TestGraph graph = SampleGraph();
  const std::unique_ptr<Planner> planner = WithUsers({.shards = 8}, kUsers);
  for (UserIndex user = 0; user < kUsers; user += 20) {
    planner->SetSize(user, 100 * kMiB);
    planner->Pin(user + 1, planner->Master(user + 1));
  }
  const std::vector<ShardId> before = Masters(*planner, kUsers);
  for (const auto& [a, b] : graph.edges) planner->AddFriendship(a, b);
  ASSERT_OK(planner->AddShard(8, /*fill=*/true));
  ASSERT_OK(planner->Refine(kUsers, {.effort = 0.02}));
  std::map<uint32_t, uint32_t> moved;
  for (UserIndex user = 0; user < kUsers; ++user) {
    moved[user % 20] += planner->Master(user) != before[user];
  }
  EXPECT_LE(moved[0], 2);
  EXPECT_EQ(moved[1], 0);
  EXPECT_GT(moved[2], 100);
}

TEST(Online, AUserHeavierThanAShardLeavesTheRestBalanced) {
  TestGraph star = CommunityGraph(2000, 1, 0, 1);
  for (UserIndex user = 1; user < 2000; ++user) star.edges.emplace_back(0, user);
  const Plan plan = MakePlan({.shards = 8}, star.id_hashes, star.edges, false).value();
  EXPECT_LE(plan.planner->Measure().master_imbalance, 1.03);
  EXPECT_LT(plan.planner->Measure().work_imbalance, 4.5);  // The hub alone is 4.
  EXPECT_LT(plan.moves_per_edge, 2);
}

TEST(Online, ANewShardFillsFromArrivalsEvenAfterARestore) {
  const TestGraph graph = SampleGraph();
  const std::unique_ptr<Planner> live = Planned({.shards = 4}, graph);
  ASSERT_OK(live->AddShard(4, /*fill=*/false));
  ASSERT_OK(live->AddShard(5, /*fill=*/false));
  ASSERT_OK(live->RemoveShard(5));
  const std::vector<ShardId> before = Masters(*live, kUsers);
  const std::unique_ptr<Planner> rebuilt = Restored({.shards = 5}, graph, before);
  for (Planner* planner : {live.get(), rebuilt.get()}) {
    for (UserIndex user = kUsers; user < kUsers + 500; ++user) {
      planner->AddUser(user, TestHash(user));
      EXPECT_EQ(planner->Master(user), 4);
    }
    EXPECT_LT(CountDifferent(before, Masters(*planner, kUsers)), kUsers / 100);
    planner->Rebalance();
    ExpectWithinCaps(*planner, {});
  }
}

TEST(Online, ResizingMovesFewUsersAndStaysNearAFreshPlan) {
  const TestGraph graph = SampleGraph();
  const Options small{.shards = 4, .replicas = 1};
  const std::unique_ptr<Planner> planner = Planned(small, graph);
  const double small_overhead = Overhead(*planner);
  const std::vector<ShardId> before = Masters(*planner, kUsers);
  planner->Rebalance();
  EXPECT_EQ(Masters(*planner, kUsers), before);

  ASSERT_OK(planner->AddShard(4, /*fill=*/true));
  ExpectWithinCaps(*planner, small);
  EXPECT_LT(CountDifferent(before, Masters(*planner, kUsers)), 0.35 * kUsers);
  EXPECT_LT(Overhead(*planner), 1.3 * Overhead(*Planned({.shards = 5, .replicas = 1}, graph)));
  ASSERT_OK(planner->RemoveShard(4));
  ExpectWithinCaps(*planner, small);
  EXPECT_LT(Overhead(*planner), 1.1 * small_overhead);
}

TEST(Paper, MovesAMasterOnlyWhenThatSavesCopies) {
  const std::unique_ptr<Planner> planner = WithUsers({.policy = Policy::kPaper, .shards = 2}, 0);
  for (UserIndex user = 0; user < 7; ++user) planner->RestoreUser(user, user, user < 4 ? 0 : 1);
  for (const auto& [a, b] : {Edge{0, 1}, Edge{0, 2}, Edge{4, 5}, Edge{4, 6}}) {
    planner->AddFriendship(a, b);
  }
  planner->AddFriendship(3, 5);  // User 3 has no ties, and shard 1 has fewer masters.
  EXPECT_EQ(planner->Master(3), 1);
  planner->AddFriendship(0, 4);  // Either would leave two friends behind.
  EXPECT_EQ(planner->Measure().master_moves, 1);
  EXPECT_THAT(planner->Replicas(0, {}), ElementsAre(1));
}

TEST(Hash, FollowsWeightsAndMovesUsersOnlyToANewShard) {
  const std::unique_ptr<Planner> planner =
      WithUsers({.policy = Policy::kHash, .shards = 3, .weights = {1, 2, 5}}, 20'000);
  EXPECT_LT(planner->Measure().master_imbalance, 1.06);
  const std::vector<ShardId> before = Masters(*planner, 20'000);
  ASSERT_OK(planner->AddWeightedShard(9, 2, /*fill=*/true));
  const std::vector<ShardId> after = Masters(*planner, 20'000);
  EXPECT_EQ(CountDifferent(before, after), std::ranges::count(after, 9));
  EXPECT_NEAR(std::ranges::count(after, 9), 4000, 250);
  EXPECT_ERROR(planner->Refine(1, {}), kFailedPrecondition, "policy hash");
}

}  // namespace
}  // namespace kith::placement
