#include "cluster/meta/local_meta_store.h"

#include <gmock/gmock.h>

#include "harness.h"

namespace kith::test {
namespace {

// A disk that can fill up or stall. What it fails to sync stays readable, as in RocksDB.
struct Disk {
  std::map<std::string, std::string, std::less<>> rows;
  bool full = false;
  bool stalled = false;
  Task stalled_sync;
};

class DiskStore final : public KvStore {
 public:
  DiskStore(Disk& disk, Executor& executor) : disk_(disk), executor_(executor) {}

  std::optional<std::string> Get(std::string_view key) override {
    const auto row = disk_.rows.find(key);
    return row == disk_.rows.end() ? std::nullopt : std::optional(row->second);
  }
  void Scan(std::string_view from, std::string_view to, Visitor visit) override {
    for (auto row = disk_.rows.lower_bound(from); row != disk_.rows.lower_bound(to); ++row) {
      if (!visit(row->first, row->second)) return;
    }
  }
  void Put(std::string_view key, std::string_view value) override {
    disk_.rows[std::string(key)] = value;
  }
  void Erase(std::string_view key) override { disk_.rows.erase(std::string(key)); }
  void Commit() override {}
  void Sync(Callback<Status> done) override {
    if (disk_.full) health_ = ResourceExhausted("the disk is full");
    Task finish = [done = std::move(done), health = health_]() mutable { done(health); };
    if (disk_.stalled) {
      disk_.stalled_sync = std::move(finish);
    } else {
      executor_.Post(std::move(finish));
    }
  }
  Status health() const override { return health_; }

 private:
  Disk& disk_;
  Executor& executor_;
  Status health_;
};

class LocalMetaStoreTest : public ::testing::Test {
 protected:
  Status Open() {
    store_.reset();
    LocalMetaStore::Hooks hooks;
    hooks.open_store = [this]() -> StatusOr<std::unique_ptr<KvStore>> {
      KITH_RETURN_IF_ERROR(open_error_);
      return std::make_unique<DiskStore>(disk_, executor_);
    };
    hooks.disk_has_room = [this] { return !disk_.full; };
    KITH_ASSIGN_OR_RETURN(store_, LocalMetaStore::Open(executor_, std::move(hooks)));
    return OkStatus();
  }

  MetaNode Node(NodeId id) { return {executor_, id, store_->Connect(executor_)}; }

  void Pass(std::chrono::seconds time) {
    executor_.Skip(time);
    executor_.RunDue();
  }

  TestExecutor executor_;
  Disk disk_;
  Status open_error_;
  std::unique_ptr<LocalMetaStore> store_;
};

TEST_F(LocalMetaStoreTest, TheFirstCampaignerAfterACrashLeadsAtOnce) {
  ASSERT_OK(Open());
  const MetaNode before = Node(1);
  const uint64_t token = before.Lead();
  ASSERT_OK(Open());
  const StatusOr<Roster> roster = Node(2).Campaign();
  ASSERT_OK(roster);
  EXPECT_EQ(roster->leader, 2);
  EXPECT_GT(roster->token, token);
  EXPECT_ERROR(before.GetRoster(), kUnavailable, "closed");
}

TEST_F(LocalMetaStoreTest, RefusesWhatItCannotRead) {
  disk_.rows["format"] = "2";
  EXPECT_ERROR(Open(), kFailedPrecondition, "newer Kith");
  disk_.rows["format"] = "1x";
  EXPECT_ERROR(Open(), kDataLoss, "damaged");
  open_error_ = FailedPrecondition("in use");
  EXPECT_ERROR(Open(), kFailedPrecondition, "in use");
}

TEST_F(LocalMetaStoreTest, ReadsWaitForASlowSyncWhichCostsNobodyTheLead) {
  ASSERT_OK(Open());
  const MetaNode node = Node(1);
  const uint64_t token = node.Lead();
  disk_.stalled = true;
  std::vector<std::string> events;
  node.store->Commit(token, {.puts = {{"a", "1"}}},
                     [&](const Status& status) { events.push_back(status.ToString()); });
  node.store->Read("", "z", [&](const auto& page) { events.push_back(page->rows.at(0).first); });
  node.store->Campaign({1, "host"}, [&](const auto& roster) { EXPECT_EQ(roster->token, token); });
  executor_.RunDue();
  Pass(std::chrono::seconds(10));
  EXPECT_THAT(events, ::testing::IsEmpty());

  disk_.stalled_sync();
  EXPECT_EQ(node.Lead(), token);
  EXPECT_THAT(events, ::testing::ElementsAre("OK", "a"));
}

TEST_F(LocalMetaStoreTest, AFullDiskFailsCommitsUntilThereIsRoom) {
  ASSERT_OK(Open());
  const MetaNode node = Node(1);
  const Rows rows = {{"a", "1"}, {"b", "2"}};
  ASSERT_OK(node.Commit(node.Lead(), {.puts = rows}));

  disk_.full = true;
  const MetaChange failed{.puts = {{"b", "lost"}, {"c", "lost"}}, .erase_ranges = {{"a", "b"}}};
  EXPECT_ERROR(node.Commit(node.Lead(), failed), kUnavailable, "the disk is full");
  Pass(std::chrono::seconds(2));
  EXPECT_ERROR(node.Commit(node.Lead(), failed), kUnavailable, "the disk is full");
  EXPECT_EQ(node.ReadAll(), rows);

  disk_.full = false;
  open_error_ = Internal("I/O error");
  Pass(std::chrono::seconds(2));
  EXPECT_ERROR(node.Commit(node.Lead(), failed), kUnavailable, "I/O error");
  EXPECT_EQ(node.ReadAll(), rows);

  open_error_ = OkStatus();
  Pass(std::chrono::seconds(2));
  EXPECT_OK(node.Commit(node.Lead(), {.puts = {{"d", "4"}}}));
  ASSERT_OK(Open());
  EXPECT_EQ(Node(2).ReadAll(), (Rows{{"a", "1"}, {"b", "2"}, {"d", "4"}}));
}

TEST_F(LocalMetaStoreTest, GivesNoTokenThatARestartCouldGiveAgain) {
  disk_.full = true;
  ASSERT_OK(Open());
  const MetaNode node = Node(1);
  EXPECT_ERROR(node.Campaign(), kUnavailable, "the disk is full");
  disk_.full = false;
  Pass(std::chrono::seconds(2));
  EXPECT_EQ(node.Campaign().value().leader, 1);
}

}  // namespace
}  // namespace kith::test
