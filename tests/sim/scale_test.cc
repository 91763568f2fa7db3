// What must hold however many users there are: short tasks, quick failovers, and costs that follow
// what has changed.
#include <set>

#include <absl/container/flat_hash_set.h>

#include "kith/internal/messages.pb.h"
#include "net/lease.h"
#include "roles/manager/pacer.h"
#include "sim/fixture.h"

namespace kith::sim {
namespace {

using ::testing::Contains;
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;
using ::testing::Not;

class ScaleTest : public SimTest {
 protected:
  // What has crossed the network since Watch. Repeated frames count again.
  struct Traffic {
    int entries = 0;  // From the leader.
    int lists = 0;
    int checks = 0;
    int snapshots = 0;
    Strings scrubbed;
    Strings recruited;  // The users that have been given a joining shard, in order.
  };

  static ClusterOptions Quiet(uint32_t shards, uint32_t replicas) {
    ClusterOptions options = Shape(shards, replicas);
    options.managers = 2;
    options.shard.journal_time = ShardOptions().journal_time;
    options.shard.scrub_period = 0ms;
    return options;
  }

  void Watch() {
    traffic_ = {};
    cluster().network().SetTap([this](const wire::Envelope& envelope) {
      for (const wire::Item& item : envelope.frame().items()) Count(envelope.from(), item);
      return true;
    });
  }

  void Count(NodeId from, const wire::Item& item) {
    const wire::Update& update = item.update();
    traffic_.entries += item.has_entry() && !IsShardNode(from) ? 1 : 0;
    traffic_.lists += item.reads().whole() ? 1 : 0;
    traffic_.checks += update.check().has_entry() ? 1 : 0;
    traffic_.snapshots += update.has_segment() && !update.segment().has_base() ? 1 : 0;
    if (update.check().poll()) traffic_.scrubbed.push_back(update.user());
    if (!item.entry().joining().empty() &&
        std::ranges::count(traffic_.recruited, item.entry().user()) == 0) {
      traffic_.recruited.push_back(item.entry().user());
    }
  }

  void AddUsers(int users) {
    std::vector<v1::Request> additions;
    additions.reserve(users);
    for (int i = 0; i < users; ++i) additions.push_back(AddUser(UserName(i)));
    DoTogether(additions);
  }

  // Runs until an item that `is_wanted` is on its way from `from`, or else from the leader.
  void AwaitItem(bool (wire::Item::*is_wanted)() const, std::optional<ShardId> from) {
    bool is_seen = false;
    cluster().network().SetTap([&](const wire::Envelope& envelope) {
      is_seen |= (from ? envelope.from() == ShardNode(*from) : !IsShardNode(envelope.from())) &&
                 std::ranges::any_of(envelope.frame().items(), is_wanted);
      return true;
    });
    cluster().scheduler().RunUntil([&] { return is_seen; }, 1min);
    cluster().network().SetTap(nullptr);
    ASSERT_TRUE(is_seen);
  }

  // The longest that a write to any of the first users waits, when all are sent at once.
  Duration TimeWrites(int users) {
    std::vector<v1::Request> writes;
    writes.reserve(users);
    for (int i = 0; i < users; ++i) writes.push_back(Increment(UserName(i)));
    const Duration start = Now();
    DoTogether(writes);
    return Now() - start;
  }

  void AwaitGuards() {
    const Duration deadline = Now() + 2min;
    while (Overview().warnings_size() != 1 && Now() < deadline) Wait(100ms);
    ASSERT_EQ(Overview().degraded_users(), 0);
  }

  std::vector<uint64_t> Epochs(int users) {
    std::vector<uint64_t> epochs;
    epochs.reserve(users);
    for (int i = 0; i < users; ++i) epochs.push_back(Where(UserName(i)).epoch());
    return epochs;
  }

  Traffic traffic_;
};

TEST_F(ScaleTest, NoTaskVisitsAllUsersAndWritesDoNotWaitForThemAll) {
  constexpr int kUsers = 4000;
  ClusterOptions options = Quiet(3, 1);
  options.step_time = 200us;  // A walk through all users then takes seconds.
  options.manager.snapshot_after_bytes = 8 * kKiB;
  Start(options);
  AddUsers(kUsers);
  const auto expect_short_tasks = [&](const char* after) {
    ASSERT_OK(cluster().Settle(10min)) << after;
    for (Machine* machine : cluster().machines()) {
      if (!machine->running()) continue;
      EXPECT_LT(machine->executor().most_steps(), kUsers / 3) << machine->address() << " " << after;
    }
  };
  expect_short_tasks("adding");
  for (Machine* machine : cluster().machines()) machine->Restart();
  expect_short_tasks("a whole restart");
  ShardAt(2).Crash();
  EXPECT_LT(TimeWrites(20), 2500ms);
  expect_short_tasks("a failover");
  ShardAt(2).Start();
  cluster().Leader()->Restart();
  expect_short_tasks("an election");
  Do(Rebalance());
  expect_short_tasks("a rebalance");
  // The next leader starts from a snapshot, and cannot say what the shard has missed.
  Machine& away = ShardAt(1);
  away.Crash();
  Wait(3s);
  expect_short_tasks("a repair");
  for (Machine& manager : cluster().managers()) manager.Restart();
  away.Start();
  expect_short_tasks("a long absence");
  ExpectSound();
}

TEST_F(ScaleTest, AReturningShardHearsOfDeletionsThatOvertakeItsListing) {
  constexpr int kDoomed = 12;
  Start(Quiet(3, 1));
  AddUsers(1500);
  for (int i = 0; i < kDoomed; ++i) AddUserOn(fmt::format("doomed{}", i), 2);
  ExpectSound();
  Machine& away = ShardAt(2);
  away.Crash();
  Wait(3s);
  ASSERT_OK(cluster().Settle(10min));
  away.Start();
  AwaitItem(&wire::Item::has_entry, std::nullopt);
  away.executor().SetStepTime(2ms);
  std::vector<v1::Request> deletions;
  deletions.reserve(kDoomed);
  for (int i = 0; i < kDoomed; ++i) deletions.push_back(DeleteUser(fmt::format("doomed{}", i)));
  DoTogether(deletions);
  away.executor().SetStepTime(0us);
  ExpectSound();
  OutliveJournals();
  EXPECT_EQ(RowsContaining("doomed"), 0);
}

TEST_F(ScaleTest, AUserThatAFailoverLeavesAloneDoesNotWaitForItsListing) {
  constexpr int kUsers = 3000;
  Start(Quiet(4, 1));
  AddUsers(kUsers);
  ExpectSound();
  int last = 999;  // In the order of a roll call.
  while (Where(UserName(last)).master() != 0 || Where(UserName(last)).guards(0) == 3) --last;
  Machine& restarted = ShardAt(0);
  restarted.Restart();
  AwaitItem(&wire::Item::has_roll_call, 0);
  restarted.executor().SetStepTime(5ms);
  cluster().Leader()->executor().SetStepTime(2ms);
  ShardAt(3).Crash();
  Wait(2s);
  restarted.executor().SetStepTime(0us);
  const Duration start = Now();
  Do(Increment(UserName(last)));
  EXPECT_LT(Now() - start, 500ms);
}

TEST_F(ScaleTest, ANewMasterCountsTheOldLeaseFromItsLastRenewal) {
  Start(Quiet(4, 1));
  Populate(40);
  Wait(kLease);
  ShardAt(0).Crash();
  EXPECT_LT(TimeWrites(40), cluster().options().manager.down_after + 500ms);
}

TEST_F(ScaleTest, AMasterThatOnlyTheLeaderHasLostIsWaitedForInFull) {
  Start(Quiet(3, 1));
  AddUserOn("a", 0);
  ExpectSound();
  Wait(kLease);
  for (const Machine& manager : cluster().managers()) cluster().Separate(manager, ShardAt(0));
  while (Where("a").master() == 0) Wait(10ms);
  Wait(50ms);
  const Duration start = Now();
  Do(Increment("a"));
  EXPECT_GT(Now() - start, kLease - 400ms);
}

TEST_F(ScaleTest, ARollingRestartKeepsNoCallWaitingAndCopiesNothing) {
  constexpr int kUsers = 40;
  Start(Quiet(4, 1));
  Populate(kUsers);
  TimeWrites(kUsers);
  Wait(kLease);
  Watch();
  int added = 0;
  const auto call_until = [&](const std::function<bool()>& is_done) {
    do {
      EXPECT_LT(TimeWrites(kUsers), 500ms);
      const Duration start = Now();
      Do(Feed(UserName(added % kUsers), 5));
      EXPECT_ERROR(Try(DeleteUser(fmt::format("absent{}", added++))), kNotFound, "");
      EXPECT_LT(Now() - start, 500ms);
      Wait(50ms);
    } while (!is_done());
  };
  for (auto* machines : {&cluster().shards(), &cluster().managers()}) {
    for (Machine& machine : *machines) {
      machine.Stop();
      call_until([&] { return !machine.running(); });
      // Longer than the grace of a shard that has crashed.
      call_until([&, end = Now() + 6s] { return Now() > end; });
      machine.Start();
      call_until([&, end = Now() + 2s] { return Now() > end && Overview().healthy(); });
    }
  }
  EXPECT_EQ(traffic_.snapshots, 0);
  ExpectSound();
}

TEST_F(ScaleTest, AReplicaIsNotReadUntilItsMasterHasComparedItWithAGuardThatWasAway) {
  ClusterOptions options = Quiet(3, 1);
  options.manager.settings.set_policy("full");
  Start(options);
  Do(AddUser("a"));
  ExpectSound();
  const ShardId master = Where("a").master();
  const ShardId guard = Where("a").guards(0);
  Machine& returning = ShardAt(guard);
  bool is_said_to_be_in_touch = false;
  returning.Crash();
  // The roll call never arrives, and all else does.
  cluster().network().SetTap([&](const wire::Envelope& envelope) {
    const wire::Frame& frame = envelope.frame();
    if (envelope.from() != ShardNode(master) || !envelope.has_frame()) return true;
    if (envelope.to() != ShardNode(guard) && std::ranges::count(frame.out_of_touch(), guard) == 0)
      is_said_to_be_in_touch = true;
    return std::ranges::none_of(frame.items(), &wire::Item::has_roll_call);
  });
  returning.Start();
  Wait(300ms);
  is_said_to_be_in_touch = false;
  Wait(kLease / 2);
  EXPECT_FALSE(is_said_to_be_in_touch);
  cluster().network().SetTap(nullptr);
  ExpectSound();
}

TEST_F(ScaleTest, UsersThatHadNowhereToBeRepairedDoNotWaitForAPlan) {
  Start(Quiet(2, 1));
  Populate(20);
  Machine& shard = ShardAt(1);
  shard.Crash();
  Wait(3s);
  cluster().Leader()->Crash();  // The next plans without the shard, and so again when it returns.
  Wait(15s);
  SimExecutor& planner = cluster().Leader()->planning_executor();
  planner.SetPaused(true);
  shard.Start();
  EXPECT_OK(cluster().AwaitHealthy(10s));
  planner.SetPaused(false);
  ExpectSound();
}

TEST_F(ScaleTest, ShardsThatStopTogetherAreNotFailedOver) {
  Start(Quiet(4, 1));
  Populate(20);
  const std::vector<uint64_t> before = Epochs(20);
  for (Machine& shard : cluster().shards()) shard.Stop();
  Wait(5s);
  for (Machine& shard : cluster().shards()) shard.Start();
  ExpectSound();
  EXPECT_EQ(Epochs(20), before);
}

TEST_F(ScaleTest, AShardThatReturnsWithinItsGraceIsSentOnlyWhatItMissed) {
  Start(Quiet(4, 1));
  Populate(60);
  Watch();
  ShardAt(1).Crash();
  TimeWrites(60);
  Wait(cluster().options().manager.repair_after / 2);
  EXPECT_THAT(Overview().warnings(), Contains(HasSubstr("may soon be back")));
  ShardAt(1).Start();
  ExpectSound();
  EXPECT_EQ(traffic_.snapshots, 0);
}

TEST_F(ScaleTest, FeedsAreLocalAgainWhileAShardIsStillAway) {
  constexpr int kUsers = 120;
  Start(Quiet(5, 1));
  Populate(kUsers);
  const auto count_remote_reads = [&] {
    uint64_t reads = 0;
    for (int i = 0; i < kUsers; ++i) reads += Do(Feed(UserName(i), 5)).feed().remote_reads();
    return reads;
  };
  Machine& away = ShardAt(0);
  away.Crash();
  Wait(2s);
  EXPECT_GT(count_remote_reads(), 0);
  Wait(10s);
  EXPECT_EQ(count_remote_reads(), 0);
  away.Start();
  ExpectSound();
}

TEST_F(ScaleTest, TheGraceEndsEarlyIfRemoteReadsSwampTheShards) {
  constexpr int kUsers = 120;
  ClusterOptions options = Quiet(5, 1);
  options.manager.repair_after = 10min;
  options.shard.cache_bytes = 0;
  Start(options);
  Populate(kUsers);
  ShardAt(0).Crash();
  Wait(5s);
  int reader = 0;
  while (Do(Feed(UserName(reader), 5)).feed().remote_reads() == 0) ASSERT_LT(++reader, kUsers);
  Wait(5s);
  EXPECT_GT(Overview().degraded_users(), 0);

  for (Machine& shard : cluster().shards()) shard.disk().SetReadTime(500us);
  for (int i = 0; i < 3000; ++i) Begin(Feed(UserName(reader), 5));
  Wait(3s);
  for (Machine& shard : cluster().shards()) shard.disk().SetReadTime(0us);
  Wait(5s);
  EXPECT_EQ(Overview().degraded_users(), 0);
  EXPECT_EQ(Do(Feed(UserName(reader), 5)).feed().remote_reads(), 0);
}

TEST_F(ScaleTest, RepairTakesUsersThatAreBeingWrittenFirstAndShowsItsProgress) {
  constexpr int kUsers = 300;
  ClusterOptions options = Quiet(3, 1);
  options.step_time = 400us;
  Start(options);
  Populate(kUsers);
  int last = kUsers - 1;
  while (Where(UserName(last)).master() != 0) --last;
  Watch();
  ShardAt(0).Crash();
  Do(Increment(UserName(last)));
  Strings warnings;
  do {
    Wait(20ms);
    for (const v1::GetStatusResponse status = Overview(); const auto& warning : status.warnings())
      warnings.push_back(warning);
  } while (Overview().degraded_users() > 0);
  ASSERT_GT(traffic_.recruited.size(), kUsers / 2);
  EXPECT_EQ(traffic_.recruited.front(), UserName(last));
  EXPECT_THAT(warnings, Contains(HasSubstr("are repaired, and the rest may take")));
}

TEST_F(ScaleTest, AStrainedShardSlowsRepairDownAndCannotStopIt) {
  constexpr int kUsers = 4500;
  const auto count_strained_frames = [&](Duration step_time) {
    ShardAt(1).executor().SetStepTime(step_time);
    Machine& away = ShardAt(0);
    away.Crash();
    int strained = 0;
    cluster().network().SetTap([&](const wire::Envelope& envelope) {
      strained += envelope.frame().pressure().strained() ? 1 : 0;
      return true;
    });
    Wait(3s);
    AwaitGuards();
    cluster().network().SetTap(nullptr);
    EXPECT_THAT(Overview().warnings(), ElementsAre("shard 0 is down"));
    ShardAt(1).executor().SetStepTime(0us);
    away.Start();
    ExpectSound();
    return strained;
  };
  Start(Quiet(3, 1));
  AddUsers(kUsers);
  EXPECT_EQ(count_strained_frames(0us), 0);
  EXPECT_GT(count_strained_frames(200us), 0);
}

TEST_F(ScaleTest, CopiesThatAwaitTheirTurnAreBoundedAndANewSessionChecksThemInTurns) {
  constexpr int kUsers = 24'000;
  ClusterOptions options = Quiet(1, 0);
  options.manager.down_after = 10min;
  Start(options);
  AddUsers(kUsers);
  TimeWrites(kUsers);  // A user with no data needs no snapshot.
  Machine& target = cluster().AddShard();
  ASSERT_OK(cluster().AwaitHealthy());
  uint64_t waiting = 0;
  cluster().network().SetTap([&](const wire::Envelope& envelope) {
    if (envelope.from() == ShardNode(0) && envelope.frame().has_pressure())
      waiting = envelope.frame().pressure().waiting_copies();
    return true;
  });
  Do(Parse("drain_shard { shard: 0 move_bytes_per_second: 1 }"));
  cluster().scheduler().RunUntil([&] { return waiting > kMaxQueuedCopies; }, 2min);
  Wait(5s);
  EXPECT_GT(waiting, kMaxQueuedCopies);
  EXPECT_LT(waiting, kMaxQueuedCopies + 3000);

  // The new session's checks are never answered.
  target.Restart();
  absl::flat_hash_set<std::string> checked;
  cluster().network().SetTap([&](const wire::Envelope& envelope) {
    for (const wire::Item& item : envelope.frame().items()) {
      if (item.update().check().has_entry()) checked.insert(item.update().user());
    }
    return checked.empty() || envelope.to() != ShardNode(1);
  });
  Wait(3s);
  cluster().network().SetTap(nullptr);
  EXPECT_GT(checked.size(), 0);
  EXPECT_LT(checked.size(), kMaxQueuedCopies * 3 / 4);
}

TEST_F(ScaleTest, AShardThatIsSlowToStartIsNotCountedAsDown) {
  Start(Quiet(3, 1));
  Populate(1500);
  const std::vector<uint64_t> before = Epochs(30);
  for (Machine* machine : cluster().machines()) machine->Restart();
  Machine& slow = cluster().shards()[0];
  slow.executor().SetStepTime(2500us);
  Wait(5s);  // An election, and more than the silence of a shard that is down.
  EXPECT_THAT(Overview().warnings(), Contains("shard 0 is starting"));
  cluster().scheduler().RunUntil([&] { return slow.shard_id().has_value(); }, 1min);
  slow.executor().SetStepTime(0us);
  ExpectSound();
  EXPECT_EQ(Epochs(30), before);
}

TEST_F(ScaleTest, PlanningDelaysNeitherAFailoverNorRepairNorNewUsers) {
  Start(Quiet(4, 1));
  Populate(60);
  Wait(kLease);
  cluster().AddShard();
  ExpectSound();
  SimExecutor& planner = cluster().Leader()->planning_executor();
  planner.SetPaused(true);
  const auto rebalance = Begin(Rebalance());
  Wait(100ms);
  ShardAt(0).Crash();
  EXPECT_LT(TimeWrites(60), 2s);
  Do(AddUser("new"));
  Do(Link("new", "friend", UserName(0)));
  Do(DeleteUser(UserName(59)));
  AwaitGuards();
  EXPECT_EQ(Overview().shards(4).masters(), Where("new").master() == 4 ? 1 : 0);

  planner.SetPaused(false);
  cluster().shards()[0].Start();
  ExpectSound();
  EXPECT_GT(Overview().shards(4).masters(), 5);
  EXPECT_EQ(Do(Feed("new", 5)).feed().remote_reads(), 0);
}

TEST_F(ScaleTest, AnElectionOrARestartSendsNoEntryAndNoCheckForAUserThatIsUnchanged) {
  Start(Quiet(4, 1));
  Populate(200);
  Wait(1s);
  Watch();
  cluster().Leader()->Crash();
  Wait(5s);
  ExpectSound();
  ShardAt(1).Restart();
  ExpectSound();
  for (Machine* machine : cluster().machines()) machine->Restart();
  ExpectSound();
  EXPECT_EQ(traffic_.entries, 0);
  EXPECT_EQ(traffic_.checks, 0);
  for (int i = 0; i < 200; ++i) EXPECT_EQ(Do(Feed(UserName(i), 5)).feed().remote_reads(), 0);
}

TEST_F(ScaleTest, ANewSessionWithTheSameLeaderBringsOnlyTheListsThatChanged) {
  ClusterOptions options = Quiet(2, 0);
  options.manager.down_after = 10min;
  options.manager.settings.set_policy("hash");
  Start(options);
  Populate(100);
  Strings here;
  Strings there;
  for (int i = 0; i < 100; ++i)
    (Where(UserName(i)).master() == 0 ? here : there).push_back(UserName(i));
  Do(AddUser("star"));
  const std::string fan = Where("star").master() == 0 ? there[0] : here[0];
  Do(Feed(fan, 5));
  ExpectSound();
  cluster().Separate(*cluster().Leader(), MasterOf(fan));
  Do(Link(fan, "follows", "star"));
  Wait(40s);
  Watch();
  cluster().network().Heal();
  ExpectSound();
  EXPECT_EQ(traffic_.lists, 1);
  EXPECT_EQ(Do(Feed(fan, 5)).feed().remote_reads(), 0);
}

TEST_F(ScaleTest, TheScrubResumesAfterARestartAndHurriesWhenItIsLate) {
  constexpr int kUsers = 200;
  ClusterOptions options = Quiet(2, 1);
  options.shard.scrub_period = 1s;
  Start(options);
  Populate(kUsers);
  Watch();
  Wait(35s);
  const Strings first_few(traffic_.scrubbed.begin(), traffic_.scrubbed.begin() + 20);
  for (Machine& shard : cluster().shards()) shard.Restart();
  Watch();
  Wait(10s);
  ASSERT_THAT(traffic_.scrubbed, Not(IsEmpty()));
  for (const std::string& user : first_few) EXPECT_THAT(traffic_.scrubbed, Not(Contains(user)));

  for (Machine& shard : cluster().shards()) shard.ShiftWallClock(20h);
  Wait(10s);
  EXPECT_GT(std::set(traffic_.scrubbed.begin(), traffic_.scrubbed.end()).size(), kUsers / 2);
}

}  // namespace
}  // namespace kith::sim
