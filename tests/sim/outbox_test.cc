// A shard that takes no deliveries, or answers no reads, costs only those who need its users.
#include "graph/layout/keys.h"
#include "kith/internal/messages.pb.h"
#include "sim/fixture.h"

namespace kith::sim {
namespace {

// Shard 0 writes, shard 1 is sick, and shard 2 is well.
class OutboxTest : public SimTest {
 protected:
  void SetUp() override {
    ClusterOptions options = Shape(3, 0);
    options.manager.settings.set_policy("hash");
    options.manager.settings.set_locality(false);
    options.shard.scrub_period = 0ms;
    Start(options);
    for (const char* user : {"a-stuck", "b-bystander", "c-leaver"}) AddUserOn(user, 0);
    AddUserOn("sick", 1);
    AddUserOn("well", 2);
  }

  void LoseDeliveriesToTheSick() {
    cluster().network().SetTap([](const wire::Envelope& envelope) {
      return envelope.to() != ShardNode(1) ||
             std::ranges::none_of(envelope.calls(), &wire::Call::has_delivery);
    });
  }

  void LoseReadsOfTheSick() {
    cluster().network().SetTap([](const wire::Envelope& envelope) {
      return envelope.to() != ShardNode(1) ||
             std::ranges::none_of(envelope.calls(), &wire::Call::has_gather);
    });
  }

  void ExpectOthersServed() {
    for (const v1::Request& write :
         {Increment("b-bystander"), Increment("a-stuck"), Link("b-bystander", "friend", "well"),
          Link("c-leaver", "friend", "well"), DeleteUser("c-leaver")}) {
      EXPECT_OK(Try(write, 1s)) << write.ShortDebugString();
    }
    EXPECT_EQ(Links("well", "friend"), Strings{"b-bystander"});
  }

  size_t WaitingDeliveries() {
    Wait(kTimeToFold);
    return RowsOn(ShardAt(0), keys::kOutboxRow);
  }
};

TEST_F(OutboxTest, ThoseForOneShardTakeOnlyItsShare) {
  LoseDeliveriesToTheSick();
  v1::Request large = Link("a-stuck", "friend", "sick");
  (*large.mutable_add_association()->mutable_fields())["x"].assign(kMaxAssociationBytes - 1, 'x');
  // More than all shares together.
  constexpr size_t kWrites = 2100;
  Status last;
  for (size_t i = 0; i < kWrites; ++i) last = Try(large, 10ms).status();
  EXPECT_ERROR(last, kResourceExhausted, "waiting for their other halves");
  EXPECT_LT(WaitingDeliveries(), kWrites / 3);
  ExpectOthersServed();

  // Those found on the disk fill the share of purges, which must still get on.
  ShardAt(0).Restart();
  AddUserOn("c-leaver", 0);
  ExpectOthersServed();
  cluster().network().SetTap(nullptr);
  ExpectSound();
  EXPECT_EQ(Links("sick", "friend"), Strings{"a-stuck"});
}

TEST_F(OutboxTest, ReadsThatWaitForOneShardTakeOnlyItsShare) {
  Do(Link("a-stuck", "follows", "sick"));
  Do(Link("b-bystander", "follows", "well"));
  LoseReadsOfTheSick();
  // More than a shard lets wait in all.
  for (int i = 0; i < 17'000; ++i) Begin(Feed("a-stuck", 1));
  Wait(300ms);
  EXPECT_OK(Try(Feed("b-bystander", 1), 300ms));
  cluster().network().SetTap(nullptr);
  ExpectSound();
}

TEST_F(OutboxTest, NoneIsMadeForAUserThatCannotBeWritten) {
  ShardAt(1).disk().SetFull(true);
  EXPECT_FALSE(Try(Increment("sick"), 200ms).ok());
  EXPECT_ERROR(Try(Link("a-stuck", "friend", "sick"), 200ms), kUnavailable, "'sick'");
  EXPECT_EQ(WaitingDeliveries(), 0);
  ExpectOthersServed();
}

}  // namespace
}  // namespace kith::sim
