// Disks that go back in time, hang or break, and what clients and operators see of it.
#include "sim/fixture.h"

namespace kith::sim {
namespace {

using ::testing::Contains;
using ::testing::HasSubstr;

class SetbackTest : public SimTest {
 protected:
  static void RollBack(Machine& shard, const Disk::Rows& image) {
    shard.Crash();
    shard.disk().Restore(image, /*as_damaged_log=*/false);
  }

  void RestartAll() {
    std::ranges::for_each(cluster().machines(), &Machine::Crash);
    cluster().Heal();
  }
};

TEST_F(SetbackTest, AnOldDirectoryLosesNothingAndStatusSaysWhatHappened) {
  Start();
  Populate(10);
  Machine& master = MasterOf("u0");
  const Disk::Rows image = master.disk().Image();
  for (int i = 0; i < 5; ++i) Do(Increment("u0"));
  RollBack(master, image);
  RestartAll();
  EXPECT_EQ(Counter("u0"), "5");
  ExpectSound();
  EXPECT_THAT(Overview().notices(),
              Contains(HasSubstr(fmt::format("shard {} lost writes", *master.shard_id()))));
}

TEST_F(SetbackTest, WithoutReplicasANeighbourNoticesAnOldDirectory) {
  Start(Shape(3, 0));
  Do(AddUser("ann"));
  Wait(1s);
  Machine& master = MasterOf("ann");
  const Disk::Rows image = master.disk().Image();
  const uint64_t item = Do(Post("ann", "lost", 1)).add_object().id().item();
  Wait(2s);
  RollBack(master, image);
  RestartAll();
  EXPECT_ERROR(Try(Post("ann", "refused", 2), 9s), kUnavailable, "accept-loss");
  EXPECT_EQ(Overview().unavailable_users(), 1);
  Do(Parse("accept_loss {}"));
  EXPECT_GT(Do(Post("ann", "new", 3)).add_object().id().item(), item);
  ExpectSound();
}

TEST_F(SetbackTest, AMasterThatWentBackWaitsForItsGuardEvenIfThatIsDown) {
  Start();
  Populate(10);
  const v1::LocateResponse where = Where("u0");
  Machine& master = ShardAt(where.master());
  Machine& guard = ShardAt(where.guards(0));
  const Disk::Rows image = master.disk().Image();
  Do(Increment("u0"));
  guard.Crash();
  master.Crash();
  master.disk().Restore(image, /*as_damaged_log=*/true);
  master.Start();
  Wait(5s);
  EXPECT_FALSE(Try(GetObject("u0", 0), 2s).ok());
  guard.Start();
  EXPECT_EQ(Counter("u0"), "1");
  ExpectSound();
}

TEST_F(SetbackTest, AnOldDirectoryIsNotServedUnderAnOldEntryThatHadNoGuard) {
  Start(Shape(2, 1));
  AddUserOn("ann", 0);
  ShardAt(1).Crash();
  Wait(4s);
  Do(Increment("ann"));
  const Disk::Rows image = ShardAt(0).disk().Image();
  cluster().Heal();
  ExpectSound();
  Do(MoveUser("ann", 0));
  Do(Increment("ann"));

  // Clients reach it seconds before any witness does.
  Machine& master = ShardAt(0);
  RollBack(master, image);
  cluster().Separate(master, ShardAt(1));
  cluster().Separate(master, cluster().managers()[0]);
  cluster().managers()[0].SetPaused(true);
  master.Start();
  EXPECT_FALSE(Try(GetObject("ann", 0, /*critical=*/true), 5s).ok());
  cluster().Heal();
  EXPECT_EQ(Counter("ann"), "2");
}

TEST_F(SetbackTest, ARestartedShardServesWithoutAManager) {
  Start();
  Populate(10);
  Machine& master = MasterOf("u0");
  Do(Increment("u0"));
  cluster().managers()[0].Crash();
  master.Restart();
  EXPECT_OK(Try(Increment("u0"), 2s));
}

TEST_F(SetbackTest, AVerySlowDiskIsNotGivenItsUsersBackAgainAndAgain) {
  Start();
  Populate(10);
  const ShardId slow = Where("u0").master();
  Disk& disk = ShardAt(slow).disk();
  for (int hang = 0; hang < 2; ++hang) {
    disk.SetHung(true);
    for (int i = 0; i < 10; ++i) Do(Increment(UserName(i)));
    disk.SetHung(false);
    Wait(5s);
    EXPECT_EQ(Overview().shards(slow).state(), hang == 0 ? "up" : "down");
  }
  ExpectSound();
}

TEST_F(SetbackTest, AStallOfAllDisksFailsNothingOver) {
  Start(Shape(3, 2));
  Populate(10);
  const uint64_t epoch = Where("u0").epoch();
  for (Machine& shard : cluster().shards()) shard.disk().SetHung(true);
  Do(AddUser("new"));  // Every shard has something to sync.
  Wait(8s);
  EXPECT_THAT(Overview().warnings(), Contains(HasSubstr("disk hangs")));
  cluster().Heal();
  ExpectSound();
  EXPECT_EQ(Where("u0").epoch(), epoch);
}

TEST_F(SetbackTest, NoLossIsAcceptedWhileABetterCopyMayBeDown) {
  ClusterOptions options = Shape(3, 0);
  options.manager.settings.set_policy("full");
  Start(options);
  Do(AddUser("ann"));
  Do(Increment("ann"));
  ExpectSound();
  const v1::LocateResponse where = Where("ann");
  Machine& replica = ShardAt(where.replicas(0));
  replica.Crash();
  ShardAt(where.master()).Crash();
  Wait(3s);
  Do(RemoveShard(where.master()));
  EXPECT_ERROR(Try(Parse("accept_loss {}")), kFailedPrecondition, "may have the best copy");
  replica.Start();
  Wait(1s);
  EXPECT_EQ(Do(Parse("accept_loss {}")).accept_loss().from_replica(), 1);
  EXPECT_EQ(Counter("ann"), "1");
}

TEST_F(SetbackTest, WritesStuckOnAHungGuardLeaveRoomForOtherUsers) {
  ClusterOptions options = Shape(3, 1);
  options.manager.settings.set_policy("hash");
  Start(options);
  Populate(30);
  const v1::LocateResponse stuck = Where("u0");
  std::string other;
  for (int i = 0; other.empty() && i < 100; ++i) {
    const std::string user = fmt::format("other{}", i);
    Do(AddUser(user));
    const v1::LocateResponse where = Where(user);
    if (where.master() == stuck.master() && where.guards(0) != stuck.guards(0)) other = user;
  }
  // Nobody can fail over, so the writes stay stuck.
  cluster().managers()[0].Crash();
  ShardAt(stuck.guards(0)).disk().SetHung(true);
  for (int i = 0; i < 60; ++i) Begin(Post("u0", std::string(900'000, 'x'), i));
  Wait(1s);
  EXPECT_OK(Try(Post(other, std::string(900'000, 'x'), 1), 1s));
  cluster().Heal();
  ExpectSound();
}

TEST_F(SetbackTest, ADamagedDiskStopsItsShardAndTheUsersFailOver) {
  Start();
  Populate(10);
  Machine& master = MasterOf("u0");
  master.disk().SetDamaged();
  Do(Increment("u0"));
  EXPECT_FALSE(master.running());
  EXPECT_ERROR(master.fatal(), kDataLoss, "checksum mismatch");
  ExpectPopulated(10);
}

TEST_F(SetbackTest, TheShardWithTheMostCutsGoesDownAndStaysSoUntilTheyHeal) {
  Start();
  Populate(20);
  cluster().Separate(ShardAt(1), ShardAt(0));
  Wait(300ms);  // So the first cut has lasted long enough to act on before the second has.
  cluster().Separate(ShardAt(1), ShardAt(2));
  Wait(7s);
  for (int round = 0; round < 2; ++round) {
    const v1::GetStatusResponse status = Overview();
    for (const v1::ShardStatus& shard : status.shards())
      EXPECT_EQ(shard.state(), shard.id() == 1 ? "down" : "up");
    EXPECT_THAT(status.warnings(), Contains("shard 0 and shard 1 cannot reach each other"));
    ExpectPopulated(20);
    cluster().Leader()->Restart();
    Wait(10s);
  }
  cluster().Heal();
  ExpectSound();
}

}  // namespace
}  // namespace kith::sim
