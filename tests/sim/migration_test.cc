// Stores of format 1 become pages, whatever interrupts that. tests/deployed has real ones.
#include <sstream>

#include <spdlog/sinks/ostream_sink.h>
#include <spdlog/spdlog.h>

#include "calls/encoding.h"
#include "graph/layout/object_rows.h"
#include "replication/host/slot_state.h"
#include "sim/fixture.h"

namespace kith::sim {
namespace {

class MigrationTest : public SimTest {
 protected:
  static constexpr int kUsers = 10;

  // Every copy is whole, as all were in format 1.
  void SetUp() override {
    Start(Shape(2, 1));
    Populate(kUsers);
    Do(AddUser("large"));
    AddPosts("large", 12, 400'000);
    AddPosts("large", 200, 100);
    Do(Link("large", "follows", "u0"));
    Do(WithId(Increment("large"), "counted"));
    ExpectSound();
    OutliveJournals();
    before_ = Everything();
    for (Machine* machine : cluster().machines()) machine->Crash();
    for (Machine& shard : cluster().shards()) RewriteInFormat1(shard.disk());
  }

  static wire::ShardIdentity IdentityOf(Machine& shard) {
    return Decode<wire::ShardIdentity>(shard.disk().rows().at(keys::kIdentity));
  }

  static void RewriteInFormat1(Disk& disk) {
    Disk::Rows old = disk.rows();
    absl::erase_if(old, [](const auto& row) {
      return row.first[0] == keys::kSlotTag || row.first.starts_with(keys::kStatePrefix);
    });
    auto identity = Decode<wire::ShardIdentity>(old.at(keys::kIdentity));
    identity.set_format(1);
    old.at(keys::kIdentity) = Encode(identity);
    for (const std::string& user : UsersOn(disk)) {
      const Slot slot = SlotOn(disk, user);
      const auto state = Decode<wire::SlotState>(disk.rows().at(keys::State(slot)));
      const Position position = FromWire(state.standing()).last;
      old[keys::InSlot(slot, "#")] = EncodeCount(position.epoch) + EncodeCount(position.number);
      const CopyRows rows = ReadCopy(disk, user);
      const auto get = [&](const std::string& key) { return std::optional(rows.at(key)); };
      for (const auto& [key, value] : rows) {
        if (key[0] == keys::kObjectRow) {
          old[keys::InSlot(slot, key)] = *ReadObject(user, keys::ParseNumber(key), get);
        } else if (key[0] == keys::kTimelineRow) {
          old[keys::InSlot(slot, "t" + key.substr(1))] = keys::ListOf(key) == key ? value : "";
        } else if (key[0] != keys::kBodyRow) {
          old[keys::InSlot(slot, key == keys::kUser ? "u" : key)] = value;
        }
      }
    }
    disk.rows() = std::move(old);
  }

  std::string Everything() {
    return Encode(DoAll(Parse("scan_user { user: 'large' }"))) + Encode(DoAll(Feed("large", 50)));
  }

  void ExpectMigrated() {
    cluster().Heal();
    ExpectSound();
    EXPECT_TRUE(Everything() == before_);
    ExpectPopulated(kUsers);
    EXPECT_EQ(Do(WithId(Increment("large"), "counted")).increment_field().value(), 1);
    for (Machine& shard : cluster().shards()) {
      EXPECT_EQ(IdentityOf(shard).format(), keys::kFormat);
      for (const auto& [key, value] : shard.disk().rows())
        ASSERT_TRUE(key[0] != keys::kSlotTag || std::isdigit(key[keys::kSlotPrefixBytes]));
    }
  }

  std::string before_;
};

TEST_F(MigrationTest, ItSaysWhenTheDiskIsFullAndGoesOnByItself) {
  for (Machine* machine : cluster().machines()) machine->Start();
  Machine& shard = cluster().shards()[0];
  ASSERT_TRUE(cluster().scheduler().RunUntil([&] { return IdentityOf(shard).migrating(); }, 30s));
  std::ostringstream log;
  const auto usual_logger = spdlog::default_logger();
  spdlog::set_default_logger(std::make_shared<spdlog::logger>(
      "captured", std::make_shared<spdlog::sinks::ostream_sink_st>(log)));
  shard.disk().SetFull(true);
  Wait(5s);
  spdlog::set_default_logger(usual_logger);
  EXPECT_THAT(log.str(), ::testing::HasSubstr("cannot start until its disk has room"));
  shard.disk().SetFull(false);
  ExpectMigrated();
}

TEST_F(MigrationTest, ItGoesOnAfterCrashesAndAFullDisk) {
  for (Machine* machine : cluster().machines()) machine->Start();
  Scheduler& scheduler = cluster().scheduler();
  Machine& shard = cluster().shards()[0];
  ASSERT_TRUE(scheduler.RunUntil([&] { return IdentityOf(shard).migrating(); }, 30s));
  int interruptions = 0;
  for (; IdentityOf(shard).migrating() || IdentityOf(shard).format() == 1; ++interruptions) {
    ASSERT_LT(interruptions, 1000);
    Wait(scheduler.Between(0us, 700us));
    if (interruptions % 3 == 1) {
      shard.disk().SetFull(true);
      Wait(2s);
      shard.disk().SetFull(false);
    }
    shard.Restart();
    if (IdentityOf(shard).format() == 1) {
      ASSERT_TRUE(scheduler.RunUntil([&] { return IdentityOf(shard).migrating(); }, 30s));
    }
  }
  EXPECT_GT(interruptions, 2);
  ExpectMigrated();
}

TEST_F(MigrationTest, NothingIsRewrittenUntilAManagerHasAnswered) {
  for (Machine& shard : cluster().shards()) shard.Start();
  Wait(30s);
  for (Machine& shard : cluster().shards()) EXPECT_EQ(IdentityOf(shard).format(), 1);
  ExpectMigrated();
}

TEST_F(MigrationTest, ACopyWithAnUnreadableObjectIsMadeAgainFromTheOther) {
  Disk& disk = cluster().shards()[0].disk();
  disk.rows().at(keys::InSlot(SlotOn(disk, "large"), keys::Object(1))) = "\xFF";
  ExpectMigrated();
}

}  // namespace
}  // namespace kith::sim
