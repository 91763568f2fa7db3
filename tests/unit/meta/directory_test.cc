// The directory's table, against a model that applies each failover to every entry at once.
#include <map>

#include <gmock/gmock.h>

#include "base/random.h"
#include "calls/encoding.h"
#include "cluster/table.h"
#include "support/testing.h"

namespace kith {
namespace {

using Entries = std::map<std::string, std::string>;  // Each user's encoded entry.

constexpr ShardId kShards = 5;

Entries EntriesOf(const Table& table) {
  Entries entries;
  std::string last;
  table.users().ForEachAfter("", [&](UserIndex index) {
    const wire::Entry entry = table.At(index).value();
    EXPECT_LT(std::exchange(last, entry.user()), entry.user());
    EXPECT_EQ(table.users().Find(entry.user()), index);
    entries[entry.user()] = Encode(entry);
    return true;
  });
  return entries;
}

class DirectoryTest : public ::testing::Test {
 protected:
  DirectoryTest() {
    wire::LogRecord first;
    first.mutable_cluster()->mutable_settings()->set_replicas(1);
    for (ShardId id = 0; id < kShards; ++id) first.mutable_cluster()->add_shards()->set_id(id);
    table_.Apply(first, changes_);
  }

  void FailOver() {
    wire::LogRecord record;
    *record.mutable_cluster() = table_.cluster();
    wire::ShardInfo& shard = *record.mutable_cluster()->mutable_shards(random_.Below(kShards));
    random_.Chance(0.9) ? shard.set_down(!shard.down()) : shard.set_life(table_.position() + 1);
    table_.Apply(record, changes_);
    for (auto& [user, encoded] : model_) {
      const auto entry = Decode<wire::Entry>(encoded);
      std::optional<wire::Entry> next = WithoutFailedShards(entry, table_.cluster());
      if (!next) continue;
      Succeed(*next, entry, table_.position());
      encoded = Encode(*next);
    }
  }

  // Ids of all lengths, many of which share their first eight bytes.
  void ChangeUser() {
    const std::string user =
        std::string(random_.Below(3) * 4, 'u') + std::to_string(random_.Below(40));
    const bool exists = model_.contains(user);
    const auto before = Decode<wire::Entry>(exists ? model_[user] : "");
    wire::LogRecord record;
    wire::Entry& entry = *record.add_entries();
    entry.set_user(user);
    entry.set_version(before.version());
    entry.set_master(random_.Below(kShards));
    entry.add_guards((entry.master() + 1 + random_.Below(kShards - 1)) % kShards);
    entry.set_erased(exists && random_.Chance(0.2));
    const UserIndex foretold = table_.users().NextIndex(0);
    table_.Apply(record, changes_);

    Succeed(entry, before, table_.position());
    if (!exists) {
      EXPECT_EQ(table_.users().Find(user), foretold);
      entry.set_created(table_.position());
      entry.set_term(table_.position());
      entry.set_epoch(table_.position());
    }
    model_[user] = Encode(entry);
    if (entry.erased()) model_.erase(user);
  }

  void DoSomething() {
    random_.Chance(0.1) ? FailOver() : ChangeUser();
    for (uint64_t steps = random_.Below(20); steps > 0; --steps) table_.Settle(changes_);
  }

  void Settle() {
    while (!table_.is_settled()) table_.Settle(changes_);
  }

  Random random_{test::Seed()};
  Table table_;
  Entries model_;
  std::vector<Table::Change> changes_;
};

TEST_F(DirectoryTest, EntriesAreRightHoweverFarFailoversHaveBeenSettled) {
  int unsettled = 0;
  for (int i = 0; i < 1000; ++i) {
    DoSomething();
    unsettled += table_.is_settled() ? 0 : 1;
    ASSERT_EQ(EntriesOf(table_), model_) << "after step " << i;
  }
  EXPECT_GT(unsettled, 100);
  Settle();

  Entries told;
  for (const Table::Change& change : changes_) {
    const std::string& user = change.after.user();
    EXPECT_EQ(change.before ? Encode(*change.before) : "", told[user]);
    told[user] = Encode(change.after);
    if (change.after.erased()) told.erase(user);
  }
  EXPECT_EQ(told, model_);
  EXPECT_EQ(table_.degraded_users(), std::ranges::count_if(model_, [](const auto& user) {
              return Decode<wire::Entry>(user.second).guards().empty();
            }));
}

TEST_F(DirectoryTest, ASnapshotHasTheTableAsItWasWhateverChangesMeanwhile) {
  for (int round = 0; round < 30; ++round) {
    for (int i = 0; i < 20; ++i) DoSomething();
    Settle();
    const Entries expected = model_;
    const uint64_t position = table_.position();
    Table restored;
    table_.BeginSnapshot(1 + random_.Below(200));
    while (const std::optional<std::string> segment = table_.NextSegment()) {
      restored.Restore(position, Decode<wire::SnapshotSegment>(*segment));
      DoSomething();
    }
    ASSERT_EQ(EntriesOf(restored), expected);
    ASSERT_EQ(restored.users().limit(), expected.size());
  }
}

TEST(Directory, ForgetsAndSnapshotsABurstOfRequestsInSteps) {
  constexpr int kRequests = 10'000;
  constexpr int64_t kAnHour = 3'600'000;
  Table table;
  std::vector<Table::Change> changes;
  wire::LogRecord burst;
  for (int i = 0; i < kRequests; ++i) burst.add_requests()->set_key(std::to_string(i));
  table.Apply(burst, changes);
  const auto count_remembered = [](const Table& by) {
    int count = 0;
    for (int i = 0; i < kRequests; ++i) count += by.FindRequest(std::to_string(i)) ? 1 : 0;
    return count;
  };

  wire::LogRecord later;
  later.set_time(kAnHour);
  table.BeginSnapshot(1000);
  table.Apply(later, changes);
  const int left = count_remembered(table);
  EXPECT_TRUE(left > 0 && left < kRequests) << left;
  Table restored;
  while (const std::optional<std::string> segment = table.NextSegment())
    restored.Restore(1, Decode<wire::SnapshotSegment>(*segment));
  EXPECT_EQ(count_remembered(restored), left);
  for (int i = 0; i < 2; ++i) table.Apply(later, changes);
  EXPECT_EQ(count_remembered(table), 0);
}

}  // namespace
}  // namespace kith
