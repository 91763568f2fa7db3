// What meta_store.h promises, asked of both stores.
#include <csignal>

#include <gmock/gmock.h>

#include "cluster/meta/change.h"
#include "cluster/meta/etcd_meta_store.h"
#include "cluster/meta/local_meta_store.h"
#include "harness.h"
#include "kv/rocks_store.h"
#include "processes/etcd_cluster.h"

namespace kith::test {
namespace {

using ::testing::IsEmpty;

class Backend {
 public:
  virtual ~Backend() = default;
  // Ends the store's process, if it is running, and starts it on the same data.
  virtual void Restart() = 0;
  virtual std::unique_ptr<MetaStore> Connect() = 0;

  TestExecutor executor;
};

class LocalBackend final : public Backend {
 public:
  void Restart() override {
    store_.reset();
    auto store = LocalMetaStore::Open(
        executor, {.open_store = [this] { return engine_->Open(directory_.path(), executor); },
                   .disk_has_room = [] { return true; }});
    ASSERT_OK(store);
    store_ = *std::move(store);
  }
  std::unique_ptr<MetaStore> Connect() override { return store_->Connect(executor); }

 private:
  const TempDir directory_;
  const std::unique_ptr<RocksEngine> engine_ = RocksEngine::Create(
      {.index_cache_bytes = 8 * kMiB,
       .write_buffer_bytes = 64 * kMiB,
       .run_blocking = [](Task task) { std::thread(std::move(task)).detach(); }});
  std::unique_ptr<LocalMetaStore> store_;
};

class EtcdBackend final : public Backend {
 public:
  void Restart() override {
    if (std::exchange(started_, true)) etcd_.member(0).Stop(SIGKILL);
    ASSERT_TRUE(etcd_.Start());
  }
  std::unique_ptr<MetaStore> Connect() override {
    return ConnectToEtcd(executor, {.endpoints = etcd_.addresses()}).value();
  }

 private:
  EtcdCluster etcd_;
  bool started_ = false;
};

class MetaContract : public ::testing::TestWithParam<std::string> {
 protected:
  void SetUp() override {
    if (GetParam() == "Local") {
      backend_ = std::make_unique<LocalBackend>();
    } else {
      backend_ = std::make_unique<EtcdBackend>();
    }
    backend_->Restart();
  }

  MetaNode Node(uint64_t number) {
    return {backend_->executor, RandomNode(number), backend_->Connect()};
  }

  std::unique_ptr<Backend> backend_;
};

INSTANTIATE_TEST_SUITE_P(Stores, MetaContract, ::testing::Values("Local", "Etcd"),
                         [](const auto& info) { return info.param; });

TEST_P(MetaContract, TheFirstCampaignerLeadsAndEveryoneAgrees) {
  const MetaNode first = Node(1), second = Node(2), onlooker = Node(3);
  const StatusOr<Roster> vacant = onlooker.GetRoster();
  ASSERT_OK(vacant);
  EXPECT_EQ(vacant->leader, 0);
  EXPECT_THAT(vacant->managers, IsEmpty());

  const StatusOr<Roster> won = first.Campaign();
  ASSERT_OK(won);
  EXPECT_EQ(won->leader, first.id);
  EXPECT_GT(won->token, 0);
  for (const auto& roster : {second.Campaign(), first.Campaign(), onlooker.GetRoster()}) {
    ASSERT_OK(roster);
    EXPECT_EQ(roster->leader, first.id);
    EXPECT_EQ(roster->token, won->token);
    ASSERT_EQ(roster->managers.size(), 2);
    for (const ManagerContact& manager : roster->managers) {
      EXPECT_EQ(manager.address, fmt::format("host-{}:1", manager.node));
    }
  }
  EXPECT_THAT(onlooker.ReadAll(), IsEmpty());
}

TEST_P(MetaContract, ACleanStopHandsOverAtOnce) {
  MetaNode first = Node(1);
  const MetaNode second = Node(2);
  const uint64_t old_token = first.Lead();
  ASSERT_OK(second.Campaign());
  first.store.reset();

  const StatusOr<Roster> roster = second.Campaign();
  ASSERT_OK(roster);
  EXPECT_EQ(roster->leader, second.id);
  EXPECT_GT(roster->token, old_token);
  EXPECT_EQ(roster->managers.size(), 1);
}

TEST_P(MetaContract, ASilentLeaderIsReplacedAndFenced) {
  const MetaNode first = Node(1), second = Node(2);
  const uint64_t old_token = first.Lead();
  const uint64_t new_token = second.Lead();
  EXPECT_GT(new_token, old_token);
  EXPECT_ERROR(first.Commit(old_token, {.puts = {{"a", "stale"}}}), kFailedPrecondition, "leads");
  EXPECT_OK(second.Commit(new_token, {.puts = {{"b", "fresh"}}}));
  EXPECT_EQ(first.ReadAll(), (Rows{{"b", "fresh"}}));

  const StatusOr<Roster> back = first.Campaign();
  ASSERT_OK(back);
  EXPECT_EQ(back->leader, second.id);
  EXPECT_EQ(back->managers.size(), 2);
}

TEST_P(MetaContract, NoTokenRulesAVacancy) {
  MetaNode leader = Node(1);
  const MetaNode other = Node(2);
  const uint64_t token = leader.Lead();
  leader.store.reset();
  for (const uint64_t tried : {uint64_t{0}, token, token + 1}) {
    EXPECT_ERROR(other.Commit(tried, {.puts = {{"a", "1"}}}), kFailedPrecondition, "leads");
  }
  EXPECT_THAT(other.ReadAll(), IsEmpty());
}

TEST_P(MetaContract, RangesAreHalfOpenAndKeysAreBytes) {
  const MetaNode node = Node(1);
  const uint64_t token = node.Lead();
  const std::string zero(1, '\0');
  const Rows rows = {{"", "e"}, {zero, zero}, {"a", ""}, {"b", "2"}, {"c", "3"}, {"\xff", "\xfe"}};
  ASSERT_OK(node.Commit(token, {.puts = rows}));
  EXPECT_EQ(node.ReadAll(), rows);
  EXPECT_EQ(node.Read("a", "c").value().rows, (Rows{{"a", ""}, {"b", "2"}}));
  EXPECT_THAT(node.Read("b", "b").value().rows, IsEmpty());
  EXPECT_THAT(node.Read("c", "a").value().rows, IsEmpty());

  ASSERT_OK(node.Commit(token, {}));
  ASSERT_OK(node.Commit(token, {.puts = {{"c", "new"}},
                                .erase_ranges = {{"", "b"}, {"a", "c"}, {"z", ""}, {"z", "z"}}}));
  EXPECT_EQ(node.ReadAll(), (Rows{{"c", "new"}, {"\xff", "\xfe"}}));
}

TEST_P(MetaContract, APageHoldsSixteenOfTheLargestRows) {
  const MetaNode node = Node(1);
  const std::string value(kMaxMetaChangeBytes - 2, 'v');
  for (size_t i = 0; i <= kMaxMetaPageRows; ++i) {
    ASSERT_OK(node.Commit(node.Lead(), {.puts = {{fmt::format("{:02}", i), value}}}));
  }
  const StatusOr<MetaPage> page = node.Read("", "z");
  ASSERT_OK(page);
  ASSERT_EQ(page->rows.size(), kMaxMetaPageRows);
  EXPECT_TRUE(page->more);
  EXPECT_TRUE(page->rows.back() == std::pair(std::string("15"), value));
  EXPECT_FALSE(node.Read("01", "z").value().more);
}

TEST_P(MetaContract, RefusesChangesBeyondTheLimits) {
  const MetaNode node = Node(1);
  const uint64_t token = node.Lead();
  EXPECT_ERROR(node.Commit(token, {.puts = {{"a", std::string(kMaxMetaChangeBytes, 'v')}}}),
               kInvalidArgument, "bytes");
  EXPECT_ERROR(node.Commit(token, {.puts = {{"a", "1"}, {"a", "2"}}}), kInvalidArgument, "twice");
  EXPECT_ERROR(node.Commit(token, {.puts = {{"b", "1"}}, .erase_ranges = {{"a", "c"}}}),
               kInvalidArgument, "both puts and erases 'b'");
  MetaChange many;
  while (many.puts.size() <= kMaxMetaChangeOperations) {
    many.puts.emplace_back(std::to_string(many.puts.size()), "");
  }
  EXPECT_ERROR(node.Commit(token, many), kInvalidArgument, "operations");
  EXPECT_THAT(node.ReadAll(), IsEmpty());
  many.puts.pop_back();
  EXPECT_OK(node.Commit(token, many));
}

TEST_P(MetaContract, RowsSurviveARestartAndTokensGrow) {
  MetaNode before = Node(1);
  const uint64_t token = before.Lead();
  ASSERT_OK(before.Commit(token, {.puts = {{"a", "1"}, {"b", "2"}}}));
  ASSERT_OK(before.Commit(token, {.erase_ranges = {{"a", "b"}}}));
  before.store.reset();
  ASSERT_NO_FATAL_FAILURE(backend_->Restart());

  const MetaNode after = Node(2);
  EXPECT_GT(after.Lead(), token);
  EXPECT_EQ(after.ReadAll(), (Rows{{"b", "2"}}));
}

TEST_P(MetaContract, ADestroyedHandleRunsNoCallbacks) {
  MetaNode doomed = Node(1);
  const uint64_t token = doomed.Lead();
  const auto held = std::make_shared<int>();
  const auto never = [held](const auto&) { ADD_FAILURE() << "a callback ran"; };
  doomed.store->GetRoster(never);
  doomed.store->Read("", "z", never);
  doomed.store->Commit(token, {.puts = {{"a", "1"}}}, never);
  doomed.store.reset();
  EXPECT_EQ(held.use_count(), 2) << "the callbacks outlive the handle";
  EXPECT_GT(Node(2).Lead(), token);
}

}  // namespace
}  // namespace kith::test
