// One kind of failure at a time, and what clients and operators see of it.
#include "kith/internal/messages.pb.h"
#include "sim/fixture.h"

namespace kith::sim {
namespace {

using ::testing::Contains;
using ::testing::HasSubstr;
using ::testing::IsEmpty;

constexpr int kUsers = 30;

class FailureTest : public SimTest {
 protected:
  // How long a write to the user takes to succeed.
  Duration TimeToWrite(const std::string& user) {
    const Duration start = Now();
    Do(Increment(user));
    return Now() - start;
  }

  std::vector<uint64_t> Epochs() {
    std::vector<uint64_t> epochs(kUsers);
    for (int i = 0; i < kUsers; ++i) epochs[i] = Where(UserName(i)).epoch();
    return epochs;
  }

  // Cuts some machines off from the rest.
  void Partition(const std::vector<const Machine*>& minority) {
    for (const Machine* outside : cluster().machines()) {
      if (std::ranges::count(minority, outside) > 0) continue;
      for (const Machine* inside : minority) cluster().Separate(*inside, *outside);
    }
  }

  static void Destroy(Machine& shard) {
    shard.Crash();
    shard.disk().Erase();
  }
};

TEST_F(FailureTest, WritesResumeWithinFiveSecondsOfAShardsDeath) {
  Start();
  Populate(kUsers);
  const v1::LocateResponse before = Where("u0");
  ShardAt(before.master()).Crash();
  EXPECT_LT(TimeToWrite("u0"), 5s);
  EXPECT_EQ(Where("u0").master(), before.guards(0));
  EXPECT_FALSE(Overview().healthy());
  ExpectPopulated(kUsers);
  cluster().Heal();
  ExpectSound();
}

TEST_F(FailureTest, WritesResumeWithinTenSecondsWhenTheLeaderDiesToo) {
  ClusterOptions options = Shape(4, 2);
  options.managers = 2;
  Start(options);
  Populate(kUsers);
  MasterOf("u0").Crash();
  cluster().Leader()->Crash();
  EXPECT_LT(TimeToWrite("u0"), 10s);
  ExpectPopulated(kUsers);
}

TEST_F(FailureTest, AShardThatReturnsIsSentOnlyWhatChanged) {
  Start(Shape(3, 2));
  Populate(kUsers);
  AddPosts("u1", 100, 10'000);
  ShardAt(2).Crash();
  Do(Increment("u0"));
  size_t bytes = 0;
  cluster().network().SetTap([&](const wire::Envelope& envelope) {
    if (envelope.to() == ShardNode(2)) bytes += envelope.ByteSizeLong();
    return true;
  });
  ShardAt(2).Start();
  ExpectSound();
  cluster().network().SetTap(nullptr);
  EXPECT_LT(bytes, 100'000);
}

TEST_F(FailureTest, AShardThatStaysDownIsRemovedAndItsCopiesAreMadeAgain) {
  ClusterOptions options = Shape(4, 1);
  options.manager.remove_after = 10s;
  Start(options);
  Populate(kUsers);
  ShardAt(1).Crash();
  Wait(15s);
  ExpectSound();
  EXPECT_EQ(Overview().shards(1).state(), "removed");
  ExpectPopulated(kUsers);
  for (int i = 0; i < kUsers; ++i) EXPECT_EQ(Do(Feed(UserName(i), 0)).feed().remote_reads(), 0);
}

TEST_F(FailureTest, AUserWithNoGuardLeftIsUnavailableUntilItsDiskReturns) {
  Start();
  Populate(kUsers);
  const v1::LocateResponse where = Where("u0");
  ShardAt(where.guards(0)).Crash();
  ShardAt(where.master()).Crash();
  Wait(5s);
  EXPECT_ERROR(Try(GetObject("u0", 0), 2s), kUnavailable, "'u0'");
  EXPECT_GT(Overview().unavailable_users(), 0);
  EXPECT_EQ(Do(Parse("accept_loss {}")).accept_loss().ByteSizeLong(), 0) << "none is removed";
  cluster().Heal();
  ExpectSound();
  ExpectPopulated(kUsers);
}

// The two cannot have been told apart, so it must not matter which of them comes back.
TEST_F(FailureTest, EitherOfTwoCopiesThatDiedTogetherIsEnough) {
  for (const bool master_returns : {false, true}) {
    Start();
    Populate(kUsers);
    const v1::LocateResponse where = Where("u0");
    Do(Increment("u0"));
    ShardAt(where.master()).Crash();
    ShardAt(where.guards(0)).Crash();
    Destroy(ShardAt(master_returns ? where.guards(0) : where.master()));
    Wait(10s);
    cluster().Heal();
    ExpectSound();
    EXPECT_EQ(Counter("u0"), "1");
  }
}

TEST_F(FailureTest, OnlyAnOperatorCanAcceptALoss) {
  ClusterOptions options = Shape(4, 0);
  options.manager.settings.set_policy("hash");  // So that nobody moves.
  Start(options);
  AddUserOn("kept", 0);
  AddUserOn("lost", 0);
  AddUserOn("reader", 1);
  const uint64_t old_item = Do(Post("lost", "lost post", 1)).add_object().id().item();
  Do(Post("kept", "kept post", 1));
  Do(Link("reader", "follows", "kept"));
  Do(Link("lost", "follows", "reader"));
  ExpectSound();
  for (const char* user : {"kept", "lost"}) ASSERT_EQ(Where(user).master(), 0);
  Destroy(ShardAt(0));
  cluster().Heal();
  Wait(10s);
  EXPECT_ERROR(Try(GetObject("kept", 0), 2s), kUnavailable, "'kept'");
  EXPECT_ERROR(Try(Feed("reader", 0), 2s), kUnavailable, "'kept'");

  const v1::AcceptLossResponse plan = Do(Parse("accept_loss { dry_run: true }")).accept_loss();
  EXPECT_EQ(plan.from_replica(), 1);
  EXPECT_EQ(plan.emptied(), 1);
  EXPECT_EQ(Overview().unavailable_users(), 2);
  EXPECT_EQ(Do(Parse("accept_loss {}")).accept_loss().edges_mended(), 2);
  EXPECT_EQ(Links("kept", "followed_by"), Strings{"reader"}) << "its light copy lacked that half";
  EXPECT_THAT(FeedTexts("reader"), Contains("kept post"));
  EXPECT_THAT(DoAll(ListPosts("lost", 0)).list_objects().objects(), IsEmpty());
  EXPECT_GT(Do(Post("lost", "anew", 2)).add_object().id().item(), old_item);
  EXPECT_EQ(Links("lost", "follows"), Strings{"reader"});
  ExpectSound();
}

TEST_F(FailureTest, LosingAWholeZoneLosesNothing) {
  ClusterOptions options = Shape(6, 1);
  options.zones = 2;
  Start(options);
  Populate(kUsers);
  for (int i = 0; i < kUsers; ++i) Do(Increment(UserName(i)));
  for (const ShardId shard : {0, 2, 4}) Destroy(ShardAt(shard));
  for (int i = 0; i < kUsers; ++i) EXPECT_EQ(Counter(UserName(i)), "1");
  ExpectPopulated(kUsers);
  cluster().Heal();
  ExpectSound();
}

TEST_F(FailureTest, WritesStopBelowMinCopies) {
  Start(Shape(3, 2));
  AddUserOn("a", 0);
  ShardAt(1).Crash();
  Do(Increment("a"));
  EXPECT_GT(Overview().degraded_users(), 0);
  ShardAt(2).Crash();
  Wait(5s);
  const v1::Request write = WithId(Increment("a"), "second");
  EXPECT_ERROR(Try(write, 2s), kUnavailable, "copies");
  cluster().Heal();
  Do(write);
  EXPECT_EQ(Counter("a"), "2");
}

TEST_F(FailureTest, AMasterCutOffFromItsGuardsStopsServing) {
  ClusterOptions options = Shape(4, 1);
  options.front_ends = 2;
  Start(options);
  AddUserOn("a", 0);
  Machine& stranded = cluster().front_ends()[1];
  ASSERT_OK(cluster().Call(stranded, GetObject("a", 0)));
  Partition({&stranded, &ShardAt(0)});
  EXPECT_TRUE(OutcomeUnknown(cluster().Call(stranded, GetObject("a", 0, true), 100ms).status()));
  Do(Increment("a"));
  EXPECT_TRUE(OutcomeUnknown(cluster().Call(stranded, GetObject("a", 0), 2s).status()));
}

TEST_F(FailureTest, AReplicaOfAReplacedMasterStopsServing) {
  ClusterOptions options = Shape(5, 1);
  options.front_ends = 2;
  options.manager.settings.set_policy("hash");
  Start(options);
  AddUserOn("author", 0);
  // Guards are chosen among the copies that readers need, so this takes the guard's place.
  AddUserOn("fan", Where("author").guards(0));
  Do(Link("fan", "follows", "author"));
  ExpectSound();
  const ShardId guard = Where("author").guards(0);
  // The reader's guard is shard 0, and the author's is not the reader's master.
  std::string reader;
  for (int i = 0; reader.empty(); ++i) {
    Do(AddUser(UserName(i)));
    const v1::LocateResponse where = Where(UserName(i));
    if (where.guards(0) == 0 && where.master() != guard) reader = UserName(i);
  }
  Do(Link(reader, "follows", "author"));
  ExpectSound();
  ASSERT_EQ(Where("author").guards(0), guard);
  Machine& stranded = cluster().front_ends()[1];
  ASSERT_OK(cluster().Call(stranded, Feed(reader, 0)));

  Partition({&stranded, &ShardAt(0), &MasterOf(reader)});
  Do(Post("author", "news", 1));
  Wait(2s);
  EXPECT_OK(cluster().Call(stranded, GetObject(reader, 0), 1s));
  EXPECT_TRUE(OutcomeUnknown(cluster().Call(stranded, Feed(reader, 0), 1s).status()));
}

TEST_F(FailureTest, AnOldMasterDoesNotDenyAUserThatWasMadeAgain) {
  ClusterOptions options = Shape(3, 0);
  options.front_ends = 2;
  Start(options);
  AddUserOn("a", 0);
  Machine& other = cluster().front_ends()[1];
  ASSERT_OK(cluster().Call(other, GetObject("a", 0)));
  // Shard 0 reports that the user may be erased, and hears no more.
  cluster().network().SetTap([this](const wire::Envelope& envelope) {
    if (std::ranges::any_of(envelope.frame().items(), &wire::Item::has_purged)) {
      cluster().network().Cut("manager0", "shard0");
    }
    return true;
  });
  Do(DeleteUser("a"));
  Wait(3s);
  Do(AddUser("a"));
  EXPECT_OK(cluster().Call(other, GetObject("a", 0, true)));
}

TEST_F(FailureTest, StatusIsNotHealthyWhileAShardMayBeDeadUnnoticed) {
  Start();
  Populate(kUsers);
  Destroy(ShardAt(0));
  cluster().Heal();
  Wait(200ms);
  EXPECT_FALSE(Overview().healthy()) << "a new disk has taken the name of shard 0";
  ExpectSound();
  ShardAt(1).Crash();
  cluster().managers()[0].Restart();
  EXPECT_FALSE(Overview().healthy()) << "the new leader has never heard from shard 1";
}

TEST_F(FailureTest, KnownUsersAreServedForAMinuteWithoutTheControlPath) {
  for (const bool managers_too : {false, true}) {
    Start();
    Populate(kUsers);
    ExpectPopulated(kUsers);
    cluster().meta().SetDown(true);
    if (managers_too) cluster().managers()[0].Crash();
    for (int second = 0; second < 60; ++second) {
      const std::string user = UserName(second % kUsers);
      EXPECT_LT(TimeToWrite(user), 100ms);
      Do(Link(user, "follows", "u7"));
      Do(Feed(user, 0, second % 2 == 0));
      Wait(1s);
    }
    EXPECT_TRUE(OutcomeUnknown(Try(AddUser("new"), 2s).status()));
    EXPECT_TRUE(OutcomeUnknown(Try(GetObject("nobody", 0), 2s).status()));
    const Reply overview = Try(GetStatus(), 2s);
    EXPECT_FALSE(overview.ok() && overview->get_status().healthy());
    cluster().Heal();
    Do(AddUser("newer"));
    ExpectSound();
  }
}

TEST_F(FailureTest, AnIdleFrontEndFindsUsersThroughTheShardsWithoutTheControlPath) {
  ClusterOptions options = Shape(4, 1);
  options.front_ends = 2;
  Start(options);
  Populate(kUsers);
  Wait(3s);
  cluster().meta().SetDown(true);
  cluster().managers()[0].Crash();
  Machine& idle = cluster().front_ends()[1];
  EXPECT_OK(cluster().Call(idle, Link("u9", "follows", "u1")));
  EXPECT_OK(cluster().Call(idle, Feed("u5", 0, /*critical=*/true)));
  EXPECT_TRUE(OutcomeUnknown(cluster().Call(idle, GetObject("nobody", 0), 5s).status()));
}

TEST_F(FailureTest, AManagerThatMissedAMoveDoesNotHideTheUserWhileTheStoreIsAway) {
  ClusterOptions options = Shape(2, 0);
  options.managers = 2;
  options.front_ends = 2;
  Start(options);
  AddUserOn("ann", 0);
  Wait(5s);  // The other front end learns of the cluster and of both managers.
  Machine& leader = *cluster().Leader();
  for (const Machine& manager : cluster().managers()) {
    if (&manager != &leader) cluster().meta().Isolate(manager.address());
  }
  Do(MoveUser("ann", 1));
  Wait(500ms);
  cluster().meta().SetDown(true);
  leader.Crash();
  EXPECT_OK(cluster().Call(cluster().front_ends()[1], Increment("ann")));
}

TEST_F(FailureTest, StatusIsNotHealthyWhileAShardsFailureIsBeingRecorded) {
  Start();
  Populate(kUsers);
  ShardAt(1).SetPaused(true);
  Wait(1s);
  cluster().meta().SetLatency(1200ms);
  Wait(800ms);
  ShardAt(1).SetPaused(false);
  Wait(300ms);
  EXPECT_EQ(Overview().shards(1).state(), "up");
  EXPECT_THAT(Overview().warnings(), Contains("shard 1 is not answering"));
}

TEST_F(FailureTest, ASlowLookUpAfterAFailoverCostsNoLongTimeout) {
  Start();
  AddUserOn("a", 0);
  Do(Increment("a"));
  const Duration death = Now();
  ShardAt(0).Crash();
  // The front end hears that the shard is down, but of the new master only later.
  cluster().network().SetTap([&](const wire::Envelope& envelope) {
    return Now() > death + 3200ms ||
           std::ranges::none_of(envelope.calls(), [](const wire::Call& call) {
             return call.lookup().users_size() > 0;
           });
  });
  Do(Increment("a"));
  EXPECT_LT(Now() - death, 5s);
  cluster().network().SetTap(nullptr);
}

TEST_F(FailureTest, AStaleRouteToADeletedUserOnALostShardIsForgotten) {
  Start();
  AddUserOn("a", 0);
  AddUserOn("z", 1);
  Do(GetObject("z", 0));
  Do(DeleteUser("z"));
  ShardAt(1).Crash();
  Wait(5s);
  EXPECT_ERROR(Try(Link("a", "follows", "z")), kNotFound, "'z'");
}

TEST_F(FailureTest, ExpiredLeasesAndRestartsCauseNoFailover) {
  ClusterOptions options = Shape(4, 1);
  options.managers = 2;
  Start(options);
  Populate(kUsers);
  const std::vector<uint64_t> epochs = Epochs();
  cluster().meta().ExpireLeases();
  Wait(10s);
  cluster().Leader()->SetPaused(true);
  Wait(2s);
  cluster().Heal();
  Wait(5s);
  for (Machine* machine : cluster().machines()) machine->Restart();
  ExpectSound();
  EXPECT_EQ(Epochs(), epochs);
}

TEST_F(FailureTest, ThePlacementLogStaysBounded) {
  ClusterOptions options = Shape(4, 1);
  options.manager.snapshot_after_bytes = 2000;
  Start(options);
  Populate(10);
  for (int i = 0; i < 300; ++i) Do(MoveUser(UserName(i % 10), i % 4));
  EXPECT_LT(cluster().meta().bytes(), 10'000);
  cluster().managers()[0].Restart();
  ExpectSound();
  ExpectPopulated(10);
}

TEST_F(FailureTest, OnAFullDiskWritesFailClearlyAndReadsGoOn) {
  Start(Shape(1, 0));
  Populate(5);
  ShardAt(0).disk().SetFull(true);
  const v1::Request write = WithId(Increment("u0"), "once");
  for (int attempt = 0; attempt < 3; ++attempt) {
    EXPECT_ERROR(Try(write, 2s), kResourceExhausted, "disk");
    ExpectPopulated(5);
    Wait(5s);
  }
  EXPECT_THAT(Overview().warnings(), Contains(HasSubstr("disk")));
  ShardAt(0).disk().SetFull(false);
  Wait(5s);
  Do(write);
  EXPECT_EQ(Counter("u0"), "1");
  ExpectSound();
}

TEST_F(FailureTest, OneFullDiskAmongSeveralIsFailedOver) {
  Start();
  Populate(kUsers);
  ShardAt(0).disk().SetFull(true);
  for (int i = 0; i < kUsers; ++i) {
    const v1::Request write = WithId(Increment(UserName(i)), "once");
    if (!Try(write).ok()) Wait(5s);
    Do(write);
  }
  ExpectPopulated(kUsers);
  cluster().Heal();
  ExpectSound();
  for (int i = 0; i < kUsers; ++i) EXPECT_EQ(Counter(UserName(i)), "1");
}

TEST_F(FailureTest, ASlowShardStallsOnlyTheUsersThatItMastersOrGuards) {
  Start();
  Populate(kUsers);
  // Shard 0 gets a replica of everybody.
  AddUserOn("fan", 0);
  for (int i = 0; i < kUsers; ++i) Do(Link("fan", "follows", UserName(i)));
  ExpectSound();
  ShardAt(0).disk().SetSyncTime(10s);
  int unrelated = 0;
  for (int i = 0; i < kUsers; ++i) Begin(Increment(UserName(i)));
  for (int i = 0; i < kUsers; ++i) {
    const v1::LocateResponse where = Where(UserName(i));
    if (where.master() == 0 || std::ranges::count(where.guards(), 0) > 0) continue;
    ++unrelated;
    AddPosts(UserName(i), 20, 100'000);
    EXPECT_LT(TimeToWrite(UserName(i)), 20ms);
  }
  EXPECT_GT(unrelated, 0);
  cluster().Heal();
  ExpectSound();
}

TEST_F(FailureTest, ShardsThatAllAnswerLateAreNotTakenForDead) {
  Start();
  Populate(kUsers);
  ExpectSound();
  const std::vector<uint64_t> before = Epochs();
  const auto stall = [&](std::initializer_list<ShardId> shards, Duration time) {
    for (const ShardId shard : shards) cluster().shards()[shard].SetPaused(true);
    cluster().scheduler().RunFor(time);
    cluster().Heal();
    cluster().scheduler().RunFor(300ms);
  };
  stall({0, 1}, 1000ms);
  stall({2}, 2200ms);
  EXPECT_EQ(Epochs(), before);

  cluster().scheduler().RunFor(5s);
  stall({2}, 2200ms);
  EXPECT_NE(Epochs(), before);
  ExpectSound();
}

TEST_F(FailureTest, OverloadIsRefusedAtOnceAndPasses) {
  ClusterOptions options = Shape(3, 1);
  options.front_end.max_calls = 50;
  options.front_end.max_call_bytes = kMiB;
  Start(options);
  Do(AddUser("a"));
  for (const auto& [bytes, admitted] : {std::pair(1, 50), std::pair(100'000, 11)}) {
    MasterOf("a").disk().SetSyncTime(1s);
    std::vector<std::shared_ptr<std::optional<Reply>>> calls(200);
    for (auto& call : calls) call = Begin(Post("a", std::string(bytes, 'x'), 0));
    Wait(50ms);
    const auto refused = std::ranges::count_if(calls, [](const auto& call) {
      return call->has_value() && absl::IsResourceExhausted((*call)->status());
    });
    EXPECT_NEAR(refused, 200 - admitted, 1);
    cluster().Heal();
    for (const auto& call : calls) Await(call).IgnoreError();
    Do(Increment("a"));
  }
}

}  // namespace
}  // namespace kith::sim
