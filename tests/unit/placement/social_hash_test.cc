#include "placement/social_hash.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <set>

#include "base/random.h"
#include "model.h"
#include "support/testing.h"

namespace kith::placement {
namespace {

constexpr uint32_t kGroups = 40;
constexpr GroupingOptions kGrouping{.groups = kGroups, .search = {.effort = 0.15}};

using Queries = std::vector<std::vector<UserIndex>>;

double Locality(const std::vector<Edge>& edges, const std::vector<GroupId>& groups) {
  double inside = 0;
  for (const auto& [a, b] : edges) inside += groups[a] == groups[b];
  return inside / edges.size();
}

double Fanout(const Queries& queries, const std::vector<GroupId>& groups) {
  double touched = 0;
  for (const std::vector<UserIndex>& query : queries) {
    std::set<GroupId> distinct;
    for (UserIndex user : query) distinct.insert(groups[user]);
    touched += distinct.size();
  }
  return touched / queries.size();
}

void ExpectBalanced(const std::vector<GroupId>& groups) {
  for (GroupId group = 0; group < kGroups; ++group) {
    EXPECT_LE(std::ranges::count(groups, group), kGrouping.cap * groups.size() / kGroups);
  }
  EXPECT_LT(std::ranges::max(groups), kGroups);
}

TEST(StaticStep, KeepsMostEdgesInsideBalancedGroups) {
  const TestGraph graph = CommunityGraph(kUsers, kGroups, 30'000, test::Seed());
  const std::vector<GroupId> groups = GroupByEdges(kUsers, graph.edges, kGrouping).value();
  ExpectBalanced(groups);
  EXPECT_GT(Locality(graph.edges, groups), 0.85);  // The communities themselves have 0.9.
}

TEST(StaticStep, FindsTheGroupsBehindAQueryLog) {
  Random random(test::Seed());
  Queries queries(8000);
  for (std::vector<UserIndex>& query : queries) {
    const UserIndex community = random.Below(kGroups);
    for (int i = 0; i < 6; ++i)
      query.push_back(community + kGroups * random.Below(kUsers / kGroups));
  }
  queries.emplace_back();
  const std::vector<GroupId> groups = GroupByQueries(kUsers, queries, kGrouping).value();
  ExpectBalanced(groups);
  EXPECT_LT(Fanout(queries, groups), 1.2);
}

TEST(StaticStep, ARefreshPlacesNewUsersAndMovesFewOthers) {
  constexpr uint32_t kOldUsers = kUsers - 100;
  const TestGraph graph = CommunityGraph(kUsers, 100, 30'000, test::Seed());
  std::vector<Edge> old_edges(graph.edges.begin(), graph.edges.end() - 600);
  std::erase_if(old_edges,
                [](Edge edge) { return std::max(edge.first, edge.second) >= kOldUsers; });
  const std::vector<GroupId> before = GroupByEdges(kOldUsers, old_edges, kGrouping).value();
  std::vector<GroupId> unrefreshed = before;
  for (UserIndex user = kOldUsers; user < kUsers; ++user) {
    unrefreshed.push_back(DefaultGroup(TestHash(user), kGroups));
  }
  for (double max_moved : {0.0, 0.015}) {
    GroupingOptions options = kGrouping;
    options.previous = before;
    options.max_moved = max_moved;
    const std::vector<GroupId> after = GroupByEdges(kUsers, graph.edges, options).value();
    ExpectBalanced(after);
    EXPECT_LE(CountDifferent(before, after), max_moved * kOldUsers);
    EXPECT_GT(Locality(graph.edges, after), Locality(graph.edges, unrefreshed));
  }
}

TEST(StaticStep, NamesWhatIsWrong) {
  const std::vector<GroupId> previous = {0, 7};
  EXPECT_ERROR(GroupByEdges(2, {}, {.groups = 0}), kInvalidArgument, "groups must be");
  EXPECT_ERROR(GroupByEdges(2, {}, {.cap = 0}), kInvalidArgument, "group cap");
  EXPECT_ERROR(GroupByEdges(2, {}, {.max_moved = NAN}), kInvalidArgument, "share moved");
  EXPECT_ERROR(GroupByEdges(2, {}, {.previous = previous}), kInvalidArgument, "group 7 of 1");
  EXPECT_ERROR(GroupByEdges(1, {}, {.previous = previous}), kInvalidArgument, "for 1 users");
  EXPECT_ERROR(GroupByEdges(2, std::vector{Edge{0, 2}}, {}), kInvalidArgument, "user 2 of 2");
  EXPECT_ERROR(GroupByQueries(2, Queries{{0, 5}}, {}), kInvalidArgument, "user 5 of 2");
}

TEST(SocialHashPlan, PutsWholeBalancedGroupsOnShardsAndMakesNoExtraCopies) {
  const TestGraph graph = SampleGraph();
  Options options{.policy = Policy::kSocialHash,
                  .shards = 3,
                  .replicas = 1,
                  .weights = {1, 2, 1},
                  .effort = 0.1,
                  .groups = kGroups};
  const Plan plan = MakePlan(options, graph.id_hashes, graph.edges, false).value();
  EXPECT_EQ(Overhead(*plan.planner), 1);
  ExpectWithinCaps(*plan.planner, options);
  ExpectBalanced(plan.groups);
  EXPECT_GT(Locality(graph.edges, plan.groups), 0.6);
  std::set<std::pair<GroupId, ShardId>> homes;
  for (UserIndex user = 0; user < kUsers; ++user) {
    homes.emplace(plan.groups[user], plan.planner->Master(user));
  }
  EXPECT_EQ(homes.size(), kGroups);

  options.groups = 2;
  EXPECT_ERROR(MakePlan(options, {}, {}, false), kInvalidArgument, "cannot fill 3 shards");
  options.groups = kMaxGroups + 1;
  EXPECT_ERROR(Validate(options), kInvalidArgument, "groups must be");
}

TEST(DefaultGroup, IsEvenAndChangesOnlyToANewGroup) {
  std::map<GroupId, int> sizes;
  for (UserIndex user = 0; user < 22'000; ++user) {
    const GroupId group = DefaultGroup(TestHash(user), 11);
    ++sizes[group];
    EXPECT_TRUE(group == 10 || group == DefaultGroup(TestHash(user), 10));
  }
  EXPECT_EQ(sizes.size(), 11);
  for (const auto& [group, size] : sizes) EXPECT_NEAR(size, 2000, 200);
}

class DynamicStep : public ::testing::Test {
 protected:
  DynamicStep() {
    Random random(test::Seed());
    for (double& load : loads_) load = 1 + random.Fraction();
    Assign();
  }

  // Returns how many groups moved.
  uint32_t Assign() {
    const std::vector<ShardId> before = assignment_;
    assignment_ = AssignGroups(loads_, shards_, before, /*threshold=*/1.2).value();
    return CountDifferent(before, assignment_);
  }

  void Heat(ShardId shard, double factor) {
    for (GroupId group = 0; group < loads_.size(); ++group) {
      if (assignment_[group] == shard) loads_[group] *= factor;
    }
  }

  double Imbalance() const {
    std::map<ShardId, double> held;
    double load = 0;
    for (GroupId group = 0; group < loads_.size(); ++group) {
      held[assignment_[group]] += loads_[group];
      load += loads_[group];
    }
    double weight = 0;
    double worst = 0;
    for (const WeightedShard& shard : shards_) {
      weight += shard.weight;
      worst = std::max(worst, held[shard.id] / shard.weight);
    }
    return worst * weight / load;
  }

  std::vector<double> loads_ = std::vector<double>(400);
  std::vector<WeightedShard> shards_ = {{3, 1}, {10, 1}, {500, 2}, {7, 4}};
  std::vector<ShardId> assignment_;
};

TEST_F(DynamicStep, MovesGroupsOnlyPastTheThreshold) {
  EXPECT_LT(Imbalance(), 1.02);
  Heat(3, 1.15);
  EXPECT_EQ(Assign(), 0);
  Heat(3, 1.3);
  EXPECT_LE(Assign(), 12);
  EXPECT_LE(Imbalance(), 1.1);
  EXPECT_EQ(Assign(), 0);
}

TEST_F(DynamicStep, FollowsShardsThatComeAndGo) {
  const auto orphans = std::ranges::count(assignment_, 7);
  shards_.pop_back();
  EXPECT_EQ(Assign(), orphans);
  EXPECT_LT(Imbalance(), 1.02);
  shards_.push_back({8, 2});
  const uint32_t moved = Assign();
  EXPECT_EQ(moved, std::ranges::count(assignment_, 8));
  EXPECT_LE(Imbalance(), 1.1);
}

TEST_F(DynamicStep, SpreadsIdleGroupsAndSettlesAroundAHugeOne) {
  std::ranges::fill(loads_, 0);
  assignment_.clear();
  Assign();
  EXPECT_EQ(std::ranges::count(assignment_, 7), 200);
  loads_[0] = 1000;
  EXPECT_LE(Assign(), 1);
  EXPECT_EQ(assignment_[0], 7);
  EXPECT_EQ(Assign(), 0);
}

TEST_F(DynamicStep, NamesWhatIsWrong) {
  EXPECT_ERROR(AssignGroups(loads_, {}, {}, 1.1), kInvalidArgument, "no shard");
  EXPECT_ERROR(AssignGroups(loads_, shards_, {}, 0.5), kInvalidArgument, "load cap");
  loads_[4] = -1;
  EXPECT_ERROR(AssignGroups(loads_, shards_, {}, 1.1), kInvalidArgument, "group 4");
  shards_.push_back({3, 1});
  EXPECT_ERROR(AssignGroups(loads_, shards_, {}, 1.1), kInvalidArgument, "listed twice");
}

TEST(ChooseServer, FollowsWeightsAndSurvivesTheLossOfAServer) {
  const std::vector<WeightedServer> all = {{"web-a", 1}, {"web-b", 3}, {"web-c", 1}};
  const std::vector<WeightedServer> survivors = {all[1], all[0]};
  std::map<std::string, int> groups;
  for (GroupId group = 0; group < 4000; ++group) {
    const std::string& name = all[ChooseServer(group, all).value()].name;
    ++groups[name];
    EXPECT_TRUE(name == "web-c" || name == survivors[ChooseServer(group, survivors).value()].name);
  }
  EXPECT_NEAR(groups["web-a"], 800, 100);
  EXPECT_NEAR(groups["web-b"], 2400, 120);
  EXPECT_ERROR(ChooseServer(0, {}), kInvalidArgument, "no server");
  EXPECT_ERROR(ChooseServer(0, std::vector<WeightedServer>{{"web-a", 0}}), kInvalidArgument,
               "weight");
}

}  // namespace
}  // namespace kith::placement
