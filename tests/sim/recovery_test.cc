// A metadata store that goes back or is erased, and --recover.
#include "sim/fixture.h"

namespace kith::sim {
namespace {

using ::testing::Contains;
using ::testing::HasSubstr;

class RecoveryTest : public SimTest {
 protected:
  Machine& manager() { return cluster().managers()[0]; }

  void StartRecovering() {
    cluster().options().manager.recover = true;
    manager().Restart();
  }
};

TEST_F(RecoveryTest, ALogThatHasGrownPastItsOldEndIsStillFoundOut) {
  Start();
  const MetaService::Image empty = cluster().meta().Snapshot();
  Populate(10);
  Wait(1s);
  std::ranges::for_each(cluster().shards(), &Machine::Crash);
  manager().Crash();
  cluster().meta().Restore(empty);
  manager().Start();
  Wait(5s);
  EXPECT_ERROR(Try(AddUser("u0"), 1s), kUnavailable, "confirm");
  // Even a refusal takes a record.
  for (int i = 0; i < 300; ++i) EXPECT_FALSE(Try(RemoveShard(99)).ok());

  cluster().Heal();
  Wait(2s);
  EXPECT_ERROR(manager().fatal(), kDataLoss, "another record");
  EXPECT_ERROR(manager().fatal(), kDataLoss, "--recover");
  ExpectPopulated(10);
  StartRecovering();
  ExpectSound();
  ExpectPopulated(10);
  EXPECT_THAT(Overview().notices(), Contains(HasSubstr("recovered")));
}

TEST_F(RecoveryTest, ARunningLeaderNoticesWithoutHavingAnythingToAppend) {
  Start();
  const MetaService::Image image = cluster().meta().Snapshot();
  Populate(10);
  cluster().meta().Restore(image);
  Wait(2s);
  EXPECT_ERROR(manager().fatal(), kDataLoss, "--recover");
  StartRecovering();
  ExpectSound();
}

TEST_F(RecoveryTest, ItNamesTheShardThatItWaitsForAndCanGoOnWithoutIt) {
  Start();
  Populate(20);
  ShardAt(2).Crash();
  cluster().meta().Restore({});
  StartRecovering();
  Wait(10s);
  EXPECT_THAT(Overview().warnings(), Contains(HasSubstr("waiting for shard 2 (shard2);")));
  EXPECT_ERROR(Try(RemoveShard(1)), kFailedPrecondition, "has answered");
  Do(RemoveShard(2));
  ExpectSound();
  ExpectPopulated(20);
}

TEST_F(RecoveryTest, ShardsFollowAManagerThatLedUnderTheSameTokenBeforeItRecovered) {
  Start();
  const MetaService::Image image = cluster().meta().Snapshot();
  Populate(10);
  ShardAt(0).Crash();
  Wait(3s);
  Do(RemoveShard(0));
  Wait(1s);
  // The shards hear the old log's leader, but it cannot hear them.
  for (ShardId id = 1; id < 4; ++id)
    cluster().network().Cut(ShardAt(id).address(), manager().address());
  cluster().meta().Restore(image);
  StartRecovering();
  Wait(8s);
  cluster().network().Heal();
  ExpectSound();
  ExpectPopulated(10);
}

TEST_F(RecoveryTest, AnIdThatADeletedUserHadIsNotGivenAgain) {
  Start();
  Do(AddUser("ann"));
  const uint64_t item = Do(Post("ann", "first", 1)).add_object().id().item();
  Do(DeleteUser("ann"));
  Wait(1s);
  cluster().meta().Restore({});
  StartRecovering();
  ExpectSound();
  Do(AddUser("ann"));
  EXPECT_GT(Do(Post("ann", "second", 2)).add_object().id().item(), item);
}

TEST_F(RecoveryTest, TheFlagChangesNothingInASoundCluster) {
  Start();
  Populate(10);
  ShardAt(3).Crash();
  StartRecovering();
  Wait(8s);
  Do(AddUser("new"));
  EXPECT_THAT(Overview().notices(), ::testing::IsEmpty());
}

TEST_F(RecoveryTest, ShardsFollowLeadersWhoseTokensHavePassed32BitsOrBegunAgain) {
  Start();
  Populate(10);
  for (const uint64_t token : {(uint64_t{1} << 32) - 200, uint64_t{1} << 32, uint64_t{5}}) {
    manager().Crash();
    MetaService::Image image = cluster().meta().Snapshot();
    cluster().meta().Restore({.rows = image.rows, .token = token});
    manager().Start();
    Do(AddUser(std::to_string(token)));
    Do(Increment(std::to_string(token)));
    ExpectSound();
  }
}

TEST_F(RecoveryTest, AManagerReadsALongLogInRangesNoWiderThanAPage) {
  Start();
  for (int i = 0; i < 100; ++i) Do(AddUser(UserName(i)));
  manager().Restart();
  ExpectSound();
  EXPECT_EQ(Overview().users(), 100);
  EXPECT_LE(cluster().meta().widest_read(), kMaxMetaPageRows);
}

}  // namespace
}  // namespace kith::sim
