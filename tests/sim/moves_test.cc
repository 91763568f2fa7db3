// Moves, drains and growth, and loads into an empty cluster.
#include <set>

#include "kith/internal/messages.pb.h"
#include "sim/fixture.h"

namespace kith::sim {
namespace {

using ::testing::ElementsAre;
using ::testing::IsEmpty;

class MoveTest : public SimTest {
 protected:
  v1::ShardStatus StatusOfShard(ShardId id) {
    const v1::GetStatusResponse overview = Overview();
    const auto found = std::ranges::find(overview.shards(), id, &v1::ShardStatus::id);
    return found != overview.shards().end() ? *found : v1::ShardStatus();
  }

  void ExpectDrained(ShardId id) {
    ExpectSound();
    const v1::ShardStatus shard = StatusOfShard(id);
    EXPECT_EQ(shard.state(), "drained");
    EXPECT_EQ(shard.masters() + shard.replicas(), 0);
  }

  // The manager in even rounds, and `shard` in odd ones.
  void RestartOne(int round, ShardId shard) {
    (round % 2 == 0 ? cluster().managers()[0] : ShardAt(shard)).Restart();
  }
};

TEST_F(MoveTest, EveryEdgeRemainsAndEveryReadIsCurrentWhileAUserMovesInALoop) {
  Start();
  Populate(100);
  Do(AddUser("nomad"));
  auto move = Begin(MoveUser("nomad", 0));
  ShardId moves = 0;
  for (int i = 0; i < 100; ++i) {
    Do(Link("nomad", "follows", UserName(i)));
    for (ShardId hint = 0; hint < 4; ++hint) {
      // Straight to each shard, the old owner and the new one among them.
      auto read = std::make_shared<std::optional<Reply>>();
      cluster().front_ends()[0].Send(CountLinks("nomad", "follows"), {.shard = hint},
                                     [read](Reply reply) { *read = std::move(reply); });
      ASSERT_OK(Await(read));
      ASSERT_EQ((**read)->count_associations().count(), i + 1);
    }
    Wait(5ms);
    if (!move->has_value()) continue;
    ASSERT_OK(**move);
    move = Begin(MoveUser("nomad", ++moves % 4));
  }
  EXPECT_GT(moves, 4);
  EXPECT_EQ(Links("nomad", "follows").size(), 100);
  ExpectSound();
}

TEST_F(MoveTest, AMoveSurvivesACrashAtEachStep) {
  Start();
  Do(AddUser("a"));
  AddPosts("a", 5, 100);
  for (int round = 0; round < 60; ++round) {
    const ShardId target = ShardWithout("a");
    const auto move = Begin(MoveUser("a", target));
    Wait(round * round * 30us);
    RestartOne(round, target);
    Do(Increment("a"));
    ASSERT_OK(Await(move)) << "round " << round;
    EXPECT_EQ((**move)->move_user().placement().master(), target);
    ExpectSound();
    ASSERT_EQ(Counter("a"), std::to_string(round + 1));
  }
}

TEST_F(MoveTest, ADrainFinishesUnaidedAfterACrashAtEachStep) {
  for (int round = 0; round < 20; ++round) {
    Start();
    Populate(20);
    Do(DrainShard(0));
    Wait(round * round * 400us);
    RestartOne(round, 1);
    ExpectDrained(0);
    ExpectPopulated(20);
  }
}

TEST_F(MoveTest, ADrainCanBeTriedCancelledAndRunAgain) {
  Start();
  Populate(40);
  const uint64_t masters = StatusOfShard(0).masters();
  EXPECT_GE(
      Do(Parse("drain_shard { shard: 0 dry_run: true }")).drain_shard().plan().masters_to_move(),
      masters);
  EXPECT_EQ(StatusOfShard(0).state(), "up");

  Do(Parse("drain_shard { shard: 0 move_bytes_per_second: 100 }"));
  Wait(500ms);
  EXPECT_EQ(StatusOfShard(0).state(), "draining");
  EXPECT_GT(Overview().pending_moves(), 0);
  Do(CancelMoves());
  EXPECT_EQ(StatusOfShard(0).state(), "up");
  EXPECT_OK(cluster().Settle(10min));
  ExpectSound();

  Do(Parse("drain_shard { shard: 0 move_bytes_per_second: 0 }"));
  ExpectDrained(0);
  OutliveJournals();
  EXPECT_LT(ShardAt(0).disk().rows().size(), 16) << "only the shard's own records remain";
  ExpectPopulated(40);
}

TEST_F(MoveTest, ADrainThatWouldLeaveTooFewShardsIsRefused) {
  Start(Shape(3, 2));
  EXPECT_ERROR(Try(DrainShard(0)), kFailedPrecondition, "");
  EXPECT_ERROR(Try(RemoveShard(0)), kFailedPrecondition, "");
  ExpectSound();
}

TEST_F(MoveTest, ALargeUserMovesUnderARateLimitAndResumesAfterABreak) {
  constexpr int kPosts = 400;
  constexpr size_t kPostBytes = 10'000;
  ClusterOptions options = Shape(4, 1);
  options.manager.move_bytes_per_second = kPosts * kPostBytes / 10;
  options.shard.snapshot_segment_bytes = 32 * kKiB;
  Start(options);
  Do(AddUser("whale"));
  AddPosts("whale", kPosts, kPostBytes);
  const ShardId target = ShardWithout("whale");
  const Duration start = Now();
  const auto move = Begin(MoveUser("whale", target));
  Duration longest_write{0};
  bool broken = false;
  int writes = 0;
  for (; !move->has_value(); ++writes) {
    const Duration sent = Now();
    Do(Increment("whale"));
    longest_write = std::max(longest_write, Now() - sent);
    Wait(20ms);
    if (Now() - start > 7s && !std::exchange(broken, true)) {
      cluster().Separate(MasterOf("whale"), ShardAt(target));
      cluster().scheduler().After(1s, [this] { cluster().Heal(); });
    }
  }
  ASSERT_OK(**move);
  EXPECT_GT(Now() - start, 9s) << "the limit was not kept";
  EXPECT_LT(Now() - start, 15s) << "the copy began again";
  EXPECT_LT(longest_write, 500ms);
  EXPECT_EQ(Counter("whale"), std::to_string(writes));
  ExpectSound();
}

TEST_F(MoveTest, WithoutReplicasAClusterGrowsAndShrinksAndLosesNothing) {
  Start(Shape(3, 0));
  Populate(100);
  cluster().AddShard();
  cluster().AddShard();
  ExpectSound();
  Do(Rebalance());
  ExpectSound();
  EXPECT_GE(std::min(StatusOfShard(3).masters(), StatusOfShard(4).masters()), 10);
  for (const ShardId shard : {0, 3}) {
    Do(DrainShard(shard));
    ExpectDrained(shard);
    ShardAt(shard).Crash();
    Do(RemoveShard(shard));
  }
  ExpectPopulated(100);
  EXPECT_OK(cluster().Verify());
}

TEST_F(MoveTest, MovesBeginOnlyAsFastAsTheirShardTakesThemIn) {
  constexpr int kUsers = 3000;
  Start(Shape(2, 1));
  Populate(kUsers);
  cluster().AddShard();
  ASSERT_OK(cluster().AwaitHealthy());
  std::set<std::string> begun;
  cluster().network().SetTap([&](const wire::Envelope& envelope) {
    for (const wire::Item& item : envelope.frame().items()) {
      if (item.has_entry()) begun.insert(item.entry().user());
    }
    return true;
  });
  ShardAt(2).SetPaused(true);
  Begin(DrainShard(0));
  Wait(1s);
  EXPECT_GT(begun.size(), 0);
  EXPECT_LT(begun.size(), kUsers / 10);
  ShardAt(2).SetPaused(false);
  ExpectDrained(0);
  EXPECT_EQ(begun.size(), kUsers);
  cluster().network().SetTap(nullptr);
}

TEST_F(MoveTest, MovesSlowDownWhenTheShardsAnswerLate) {
  constexpr int kUsers = 10'000;
  Start(Shape(2, 1));
  Populate(kUsers);
  cluster().AddShard();
  ASSERT_OK(cluster().AwaitHealthy());
  std::set<std::string> begun;
  cluster().network().SetTap([&](const wire::Envelope& envelope) {
    for (const wire::Item& item : envelope.frame().items()) {
      if (item.has_entry()) begun.insert(item.entry().user());
    }
    return true;
  });
  const auto begun_in = [&](Duration time) {
    const size_t before = begun.size();
    Wait(time);
    return begun.size() - before;
  };
  Do(DrainShard(0));
  Wait(1s);
  const size_t when_prompt = begun_in(1s);
  cluster().network().weather().min_latency = cluster().network().weather().max_latency = 20ms;
  Wait(1s);
  const size_t when_late = begun_in(1s);
  EXPECT_GT(when_late, 0);
  EXPECT_LT(when_late, when_prompt / 4);
  cluster().network().SetTap(nullptr);
}

class SlowDrainTest : public MoveTest, public ::testing::WithParamInterface<bool> {};
INSTANTIATE_TEST_SUITE_P(ByRateOrByShards, SlowDrainTest, ::testing::Bool());

TEST_P(SlowDrainTest, FeedsStayLocal) {
  constexpr int kUsers = 2000;
  Start(Shape(3, 1));
  Populate(kUsers);
  cluster().AddShard();
  ASSERT_OK(cluster().AwaitHealthy());
  v1::Request drain = DrainShard(0);
  if (GetParam()) drain.mutable_drain_shard()->set_move_bytes_per_second(8 * kKiB);
  // Without answers to its probes, the leader keeps to its slowest pace.
  cluster().network().SetTap([](const wire::Envelope& envelope) {
    return GetParam() || std::ranges::none_of(envelope.calls(), [](const wire::Call& call) {
             return call.has_check_ready() && call.check_ready().users().empty();
           });
  });
  Do(drain);
  const Duration start = Now();
  int feeds = 0;
  int remote = 0;
  while (Overview().pending_moves() > 0 && Now() < start + 300s) {
    remote += Do(Feed(UserName(++feeds * 7 % kUsers), 0)).feed().remote_reads() > 0 ? 1 : 0;
    Wait(20ms);
  }
  EXPECT_GT(Now() - start, 20s);
  EXPECT_LT(remote, feeds / 100);
  cluster().network().SetTap(nullptr);
  ExpectDrained(0);
}

TEST_F(MoveTest, ARebalanceEndsWhileEdgesKeepMovingUsers) {
  constexpr int kUsers = 100;
  Start(Shape(3, 0));
  Populate(kUsers);
  cluster().AddShard().Start();
  Wait(3s);
  Do(Rebalance());
  int edges = 0;
  for (; Overview().pending_planned_moves() > 0; ++edges) {
    ASSERT_LT(edges, 2000);
    const auto other = [&](int edge) { return UserName((edge * edge + 37) % kUsers); };
    Do(Link(UserName(edges % kUsers), "follows", other(edges)));
    if (edges >= 20) Do(Unlink(UserName((edges - 20) % kUsers), "follows", other(edges - 20)));
    Wait(10ms);
  }
  EXPECT_GT(Overview().pending_moves(), 0);
  EXPECT_GE(Overview().shards(3).masters(), kUsers / 6);
  ExpectSound();
}

TEST_F(MoveTest, ARebalanceEndsAlthoughItsUsersAreDeletedOnTheirWay) {
  constexpr int kUsers = 20;
  Start(Shape(2, 0));
  Populate(kUsers);
  cluster().AddShard().Start();
  Wait(3s);
  // No master hears the leader ask whether a user is ready to move.
  cluster().network().SetTap([](const wire::Envelope& envelope) {
    return std::ranges::all_of(envelope.calls(), [](const wire::Call& call) {
      return call.check_ready().users().empty();
    });
  });
  Do(Rebalance());
  Wait(3s);
  ASSERT_GT(Overview().pending_planned_moves(), 0);
  for (int user = 0; user < kUsers; ++user) Do(DeleteUser(UserName(user)));
  cluster().network().SetTap(nullptr);
  ASSERT_OK(cluster().Settle());
  EXPECT_EQ(Overview().pending_planned_moves(), 0);
}

TEST_F(MoveTest, AStalledShardDoesNotMakeEveryCallAskForItsRoute) {
  Start(Shape(2, 1));
  AddUserOn("a", 0);
  Do(Feed("a", 0));
  int lookups = 0;
  cluster().network().SetTap([&](const wire::Envelope& envelope) {
    for (const wire::Call& call : envelope.calls()) lookups += call.lookup().users_size();
    return true;
  });
  cluster().Leader()->SetPaused(true);
  ShardAt(0).SetPaused(true);
  for (int i = 0; i < 1000; ++i) {
    Begin(Feed("a", 0));
    Wait(2ms);
  }
  cluster().network().SetTap(nullptr);
  EXPECT_GT(lookups, 0);
  EXPECT_LT(lookups, 20);
  cluster().Heal();
  ExpectSound();
}

TEST_F(MoveTest, FewRoutesAreDoubtedWhileTheirShardIsMerelySlow) {
  constexpr int kUsers = 300;
  Start(Shape(1, 0));
  Populate(kUsers);
  ExpectPopulated(kUsers);
  std::set<std::string> doubted;
  cluster().network().SetTap([&](const wire::Envelope& envelope) {
    for (const wire::Call& call : envelope.calls())
      doubted.insert(call.lookup().users().begin(), call.lookup().users().end());
    return std::ranges::none_of(envelope.calls(), &wire::Call::has_request);
  });
  for (int i = 0; i < kUsers; ++i) Begin(Feed(UserName(i), 0));
  Wait(1500ms);
  cluster().network().SetTap(nullptr);
  EXPECT_GT(doubted.size(), 0);
  EXPECT_LT(doubted.size(), kUsers / 3);
  ExpectSound();
}

TEST_F(MoveTest, AShardThatHasLostItsLeasesDoesNotFloodTheOthers) {
  Start(Shape(3, 1));
  Populate(60);
  ExpectSound();
  int gathers = 0;
  cluster().network().SetTap([&](const wire::Envelope& envelope) {
    gathers += std::ranges::count_if(envelope.calls(), &wire::Call::has_gather);
    return !envelope.has_frame();
  });
  cluster().Leader()->SetPaused(true);
  Wait(2s);
  const auto feed = Begin(Feed(UserName(0), 0));
  Wait(1s);
  EXPECT_FALSE(*feed);
  EXPECT_EQ(gathers, 0);
  cluster().network().SetTap(nullptr);
  cluster().Heal();
  EXPECT_OK(Await(feed));
  ExpectSound();
}

TEST_F(MoveTest, AnAuthorStaysReadableWhileItsOtherCopiesChange) {
  Start(Shape(3, 1));
  AddUserOn("author", 0);
  AddUserOn("reader", 0);
  Do(Link("reader", "follows", "author"));
  AddUserOn("far", ShardWithout("author"));
  ExpectSound();
  const ShardId guard = Where("author").guards(0);
  int checks = 0;
  cluster().network().SetTap([&](const wire::Envelope& envelope) {
    for (const wire::Item& item : envelope.frame().items()) {
      checks += envelope.to() == ShardNode(guard) && item.update().user() == "author" &&
                        item.update().check().has_entry()
                    ? 1
                    : 0;
    }
    return true;
  });
  Do(Link("far", "follows", "author"));
  ExpectSound();
  cluster().network().SetTap(nullptr);
  EXPECT_EQ(Where("author").replicas_size(), 2);
  EXPECT_EQ(checks, 0) << "the master has no lease while its guard is being checked";
}

class LoadTest : public SimTest {
 protected:
  void SetUp() override { Start(Shape(3, 1)); }

  static v1::Request Users(uint64_t load) {
    return Parse(
        fmt::format("load_users {{ load: {} users {{ user: 'a' master: 0 replicas: 1 }}"
                    "                       users {{ user: 'b' master: 1 replicas: 0 }} }}",
                    load));
  }
  static v1::Request Half(uint64_t load, const char* user, const char* other) {
    return Parse(fmt::format(
        "load_associations {{ load: {} user: '{}' type: 'friend' others: '{}' times: 9 }}", load,
        user, other));
  }
  static v1::Request Finish(uint64_t load) {
    return Parse(fmt::format("finish_load {{ load: {} }}", load));
  }

  // All but FinishLoad.
  uint64_t LoadTwoFriends() {
    const uint64_t load = Do(Parse("begin_load {}")).begin_load().load();
    Do(Users(load));
    Do(Half(load, "a", "b"));
    Do(Half(load, "b", "a"));
    return load;
  }

  void ExpectTwoFriends() {
    ExpectSound();
    EXPECT_THAT(Links("a", "friend"), ElementsAre("b"));
    EXPECT_THAT(Links("b", "friend"), ElementsAre("a"));
    EXPECT_EQ(Do(Feed("a", 0)).feed().remote_reads(), 0);
  }
};

TEST_F(LoadTest, UsersAppearOnlyWhenTheLoadIsFinished) {
  const uint64_t load = LoadTwoFriends();
  EXPECT_FALSE(Try(GetObject("a", 0), 1s).ok());
  EXPECT_THAT(Do(Parse("list_users {}")).list_users().users(), IsEmpty());
  Do(Finish(load));
  Do(Finish(load));
  ExpectTwoFriends();
  EXPECT_EQ(Where("b").master(), 1);
  EXPECT_ERROR(Try(Parse("begin_load {}")), kFailedPrecondition, "users");

  // Loaded edges are like any others.
  EXPECT_TRUE(Do(Unlink("b", "friend", "a")).delete_association().deleted());
  EXPECT_EQ(Count("a", "friend") + Count("b", "friend"), 0);
}

TEST_F(LoadTest, DeletingALoadedUserRemovesBothHalves) {
  for (const auto& [victim, other] : {std::pair("a", "b"), std::pair("b", "a")}) {
    Start(Shape(3, 1));
    Do(Finish(LoadTwoFriends()));
    Do(DeleteUser(victim));
    EXPECT_EQ(Count(other, "friend"), 0);
    ExpectSound();
  }
}

TEST_F(LoadTest, AShardAddedAtOnceGetsCopiesThatAgree) {
  Do(Finish(LoadTwoFriends()));
  cluster().AddShard();
  Do(Rebalance());
  ASSERT_OK(cluster().AwaitHealthy());
  Do(MoveUser("a", 3));
  ExpectTwoFriends();
}

TEST_F(LoadTest, AnAbandonedLoadLeavesNothingAndCanBeRunAgain) {
  const uint64_t abandoned = Do(Parse("begin_load {}")).begin_load().load();
  Do(Users(abandoned));
  Do(Half(abandoned, "a", "b"));
  Wait(10s);
  EXPECT_ERROR(Try(Finish(abandoned)), kAborted, "");
  EXPECT_ERROR(Try(Users(abandoned)), kAborted, "");
  EXPECT_ERROR(Try(Half(abandoned, "b", "a")), kAborted, "");
  ExpectSound();
  EXPECT_EQ(Do(Parse("verify {}")).verify().copies(), 0);
  Do(Finish(LoadTwoFriends()));
  EXPECT_ERROR(Try(Finish(abandoned)), kAborted, "");
  ExpectTwoFriends();
}

TEST_F(LoadTest, AShardThatMissedADiscardingShowsNoneOfItEvenAfterARecovery) {
  for (const bool recovers : {false, true}) {
    Start(Shape(3, 0));
    LoadTwoFriends();
    Wait(1s);
    ShardAt(1).Crash();
    Wait(20s);
    if (recovers) {
      cluster().meta().Restore({});
      cluster().options().manager.recover = true;
      cluster().managers()[0].Restart();
    }
    cluster().Heal();
    EXPECT_ERROR(Try(GetObject("b", 0)), kNotFound, "'b'");
    ExpectSound();
    EXPECT_EQ(Overview().users(), 0);
    AddUserOn("c", 1);
    Do(Increment("c"));
  }
}

TEST_F(LoadTest, ASecondLoadWaitsOutOneThatACrashCutShort) {
  LoadTwoFriends();
  for (Machine* machine : cluster().machines()) machine->Restart();
  Do(Finish(LoadTwoFriends()));
  ExpectTwoFriends();
}

TEST_F(LoadTest, ALoadSurvivesTheRestartOfAShard) {
  const uint64_t load = LoadTwoFriends();
  ShardAt(0).Restart();
  Do(Finish(load));
  ExpectTwoFriends();
}

}  // namespace
}  // namespace kith::sim
