// Social Hash on a live cluster, routing, and the calls behind `kith refine`.
#include <set>

#include "sim/fixture.h"

namespace kith::sim {
namespace {

using ::testing::SizeIs;

class GroupTest : public SimTest {
 protected:
  static constexpr int kGroups = 20;
  static constexpr int kGroupedUsers = 5 * kGroups;

  // Each five friends that Populate makes are one group.
  void StartGrouped(uint32_t shards) {
    ClusterOptions options = Shape(shards, 1);
    options.manager.settings.set_policy("social-hash");
    options.manager.settings.set_locality(false);
    options.manager.settings.set_groups(kGroups);
    Start(options);
    Populate(kGroupedUsers);
    v1::Request request;
    for (int i = 0; i < kGroupedUsers; ++i) {
      auto& user = *request.mutable_set_groups()->add_users();
      user.set_user(UserName(i));
      user.set_group(i / 5);
    }
    Do(request);
    Wait(30s);
    ExpectGroupsTogether();
  }

  void ExpectGroupsTogether() {
    ExpectSound();
    EXPECT_EQ(Overview().replication_overhead(), 1);
    for (int i = 0; i < kGroupedUsers; ++i) {
      ASSERT_EQ(Where(UserName(i)).group(), i / 5);
      ASSERT_EQ(Do(Feed(UserName(i), 9)).feed().remote_reads(), 0);
    }
    ExpectPopulated(kGroupedUsers);
  }

  void ReadFeeds(const Strings& readers, int seconds) {
    std::vector<v1::Request> feeds;
    for (int i = 0; i < 10; ++i) {
      for (const std::string& reader : readers) feeds.push_back(Feed(reader, 1));
    }
    for (int second = 0; second < seconds; ++second) {
      DoTogether(feeds);
      Wait(1s);
    }
  }

  std::vector<v1::ReadPlacementResponse::User> Placement() {
    const auto users = Do(Parse("read_placement {}")).read_placement().users();
    return {users.begin(), users.end()};
  }
};

TEST_F(GroupTest, UsersFollowTheirGroupsWithNoExtraCopiesAndAQuietClusterStaysStill) {
  StartGrouped(4);
  EXPECT_LE(Overview().master_imbalance(), 1.2);
  cluster().managers()[0].Restart();
  Wait(60s);
  ExpectGroupsTogether();
  EXPECT_EQ(Overview().master_moves(), 0);
}

TEST_F(GroupTest, BusyGroupsOnOneShardAreSpreadAndThenStay) {
  StartGrouped(4);
  Strings busy;
  for (int i = 0; i < kGroupedUsers && busy.size() < 4; i += 5) {
    if (Where(UserName(i)).master() == 0) busy.push_back(UserName(i));
  }
  ASSERT_THAT(busy, SizeIs(4));
  ReadFeeds(busy, 5);
  EXPECT_GT(Overview().shards(0).load(), 0.3);
  ReadFeeds(busy, 30);
  std::set<ShardId> masters;
  for (const std::string& user : busy) masters.insert(Where(user).master());
  EXPECT_THAT(masters, SizeIs(4));
  const uint64_t moves = Overview().master_moves();
  ReadFeeds(busy, 30);
  EXPECT_EQ(Overview().master_moves(), moves);
  ExpectGroupsTogether();
}

TEST_F(GroupTest, AHeavierShardGetsMoreGroupsAndADrainMovesThemWhole) {
  StartGrouped(3);
  Wait(20min);  // The calls so far fade, and only sizes count.
  cluster().options().shard.weight = 2;
  cluster().AddShard();
  ASSERT_OK(cluster().AwaitHealthy());
  Do(Rebalance());
  ExpectGroupsTogether();
  EXPECT_EQ(Overview().shards(3).masters(), kGroupedUsers * 2 / 5);
  Do(DrainShard(3));
  ExpectGroupsTogether();
  EXPECT_EQ(Overview().shards(3).state(), "drained");
}

TEST_F(GroupTest, RoutingWorksUnderAnyPolicyAndForUsersNotYetAssigned) {
  Start();
  const v1::Request route = Parse(R"(route_users { users: ['a', 'nobody', 'b', 'a']
      servers { name: 'web1' } servers { name: 'web2' weight: 3 } })");
  const v1::RouteUsersResponse before = Do(route).route_users();
  Do(AddUser("a"));
  Do(AddUser("b"));
  EXPECT_EQ(Do(route).route_users().DebugString(), before.DebugString());

  Do(
      Parse("set_groups { users { user: 'a' group: 7 } users { user: 'b' group: 7 }"
            "             users { user: 'nobody' group: 7 } }"));
  Do(MoveUser("a", ShardWithout("a")));
  const auto choices = Do(route).route_users().choices();
  ASSERT_THAT(choices, SizeIs(4));
  EXPECT_EQ(choices[1].group(), before.choices(1).group());
  for (const int i : {0, 2, 3}) {
    EXPECT_EQ(choices[i].group(), 7);
    EXPECT_EQ(choices[i].server(), choices[0].server());
  }
  EXPECT_ERROR(Try(Parse("set_groups { users { user: 'a' group: 9999 } }")), kInvalidArgument,
               "group 9999");
  EXPECT_ERROR(Try(Parse("route_users { users: 'a' servers { name: 'w' weight: -1 } }")),
               kInvalidArgument, "weight");
  EXPECT_ERROR(Try(Parse("route_users { servers { name: 'w' } servers { name: 'w' } }")),
               kInvalidArgument, "twice");
}

TEST_F(GroupTest, TheLeaderKnowsEdgesSizesAndSampledFeedsAndLearnsThemAgain) {
  Start();
  Populate(5);
  AddPosts(UserName(0), 30, 10'000);
  ReadFeeds({UserName(1)}, 2);
  for (const auto& user : Placement()) {
    EXPECT_THAT(user.reads(), SizeIs(4));
    EXPECT_EQ(user.bytes() > 150'000, user.user() == UserName(0));
    EXPECT_EQ(user.sampled_feeds() > 10, user.user() == UserName(1));
  }
  for (uint64_t item = 2; item < 12; ++item) Do(DeleteObject(UserName(0), item));
  cluster().managers()[0].Restart();
  const auto users = Placement();
  ASSERT_THAT(users, SizeIs(5));
  EXPECT_NEAR(users[0].bytes(), 200'000, 2000);
}

TEST_F(GroupTest, MastersArePlacedAsAskedUnlessThePolicyFixesThem) {
  Start();
  Do(AddUser("a"));
  const ShardId shard = ShardWithout("a");
  const auto place = [](ShardId to) {
    return Parse(fmt::format(
        "place_masters {{ moves {{ user: 'a' shard: {} }} moves {{ user: 'gone' }} }}", to));
  };
  EXPECT_ERROR(Try(place(9)), kFailedPrecondition, "shard 9");
  EXPECT_EQ(Do(place(shard)).place_masters().plan().masters_to_move(), 1);
  ExpectSound();
  EXPECT_EQ(Where("a").master(), shard);
  StartGrouped(4);
  EXPECT_ERROR(Try(place(0)), kFailedPrecondition, "social-hash");
}

}  // namespace
}  // namespace kith::sim
