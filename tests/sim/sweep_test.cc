// What has been deleted leaves nothing behind, and late deliveries do no harm without it.
#include "calls/request_id.h"
#include "graph/layout/keys.h"
#include "net/messenger.h"
#include "sim/fixture.h"

namespace kith::sim {
namespace {

class SweepTest : public SimTest {
 protected:
  static constexpr Duration kPause = 1s;

  void SetUp() override {
    ClusterOptions options = Shape(3, 1);
    options.manager.settings.set_policy("hash");
    options.shard.sweep_pause = kPause;
    options.shard.scrub_period = 0ms;
    Start(options);
    Do(Parse("extend_schema { add { association_types { name: 'likes' inverse: 'liked_by' } } }"));
  }

  size_t RowsOfKind(keys::RowKind kind) {
    Wait(kTimeToFold);
    size_t rows = 0;
    for (Machine& shard : cluster().shards()) rows += RowsOn(shard, kind);
    return rows;
  }

  void OutliveRequestIds() {
    for (Machine* machine : cluster().machines()) machine->ShiftWallClock(kRequestIdLife + 6min);
    Wait(2 * kPause);
  }

  // Keeps each envelope that has a delivery.
  void CatchDeliveries() {
    cluster().network().SetTap([this](const wire::Envelope& envelope) {
      if (std::ranges::any_of(envelope.calls(), &wire::Call::has_delivery))
        caught_.push_back(envelope);
      return true;
    });
  }

  // Sends what was caught once more, from a process of its own.
  void RepeatDeliveries() {
    cluster().network().SetTap(nullptr);
    ASSERT_FALSE(caught_.empty());
    SimExecutor& executor = cluster().scheduler().NewExecutor("echo");
    const std::unique_ptr<Transport> transport = cluster().network().Connect(executor, "echo");
    Messenger messenger(executor, *transport, RandomNode(1), 1, {});
    messenger.SetClusterId(Overview().cluster_id());
    for (const wire::Envelope& envelope : std::exchange(caught_, {})) {
      for (const wire::Call& call : envelope.calls()) {
        if (!call.has_delivery()) continue;
        Machine& master = MasterOf(call.user());
        transport->Introduce(ShardNode(*master.shard_id()), master.address());
        bool answered = false;
        messenger.Call(ShardNode(*master.shard_id()), call, 1s, [&](const wire::Reply& reply) {
          EXPECT_FALSE(reply.retry()) << reply.error();
          answered = true;
        });
        ASSERT_TRUE(cluster().scheduler().RunUntil([&] { return answered; }, 2s));
      }
    }
  }

  static v1::Request Like(const std::string& user, const std::string& author) {
    v1::Request like = Link(user, "likes", author);
    like.mutable_add_association()->mutable_id2()->set_item(1);
    return like;
  }

  static v1::Request RestorePost(const std::string& author) {
    return Parse(fmt::format(
        "restore_object {{ object {{ id {{ user: '{}' item: 1 }} type: 'post' }} }}", author));
  }

 private:
  std::vector<wire::Envelope> caught_;
};

TEST_F(SweepTest, NoDiskKeepsTheIdOfADeletedUser) {
  const std::string gone = "m-forget-me";
  for (const char* user : {"a", "b", "y", "z"}) Do(AddUser(user));
  Do(AddUser(gone));
  Do(Post(gone, "", 1));
  Do(Post("z", "", 1));
  for (const char* user : {"a", "y"}) Do(Link(user, "friend", gone));
  for (const char* user : {"b", "z"}) {
    Do(Link(gone, "follows", user));
    Do(Unlink(gone, "follows", user));
    Do(Like(user, gone));
  }
  Do(Like(gone, "z"));
  Do(DeleteUser(gone));
  EXPECT_ERROR(Try(Link("a", "friend", gone)), kNotFound, gone);
  EXPECT_GT(RowsContaining(gone), 0);
  OutliveRequestIds();
  OutliveJournals();
  EXPECT_EQ(RowsContaining(gone), 0);
  ExpectSound();
}

TEST_F(SweepTest, NorDoesTheMetadataStoreOfAQuietCluster) {
  Start(Shape(1, 0));
  SimExecutor& executor = cluster().scheduler().NewExecutor("reader");
  const std::unique_ptr<MetaStore> store = cluster().meta().Connect(executor, "reader");
  const auto mentions = [&](const std::string& user) {
    int rows = 0;
    std::optional<std::string> from = "a";
    while (from) {
      store->Read(*std::exchange(from, std::nullopt), "z", [&](const StatusOr<MetaPage>& page) {
        ASSERT_OK(page);
        for (const auto& [key, value] : page->rows)
          rows += value.find(user) != std::string::npos ? 1 : 0;
        if (page->more) from = keys::After(page->rows.back().first);
      });
      Wait(100ms);
    }
    return rows;
  };
  Do(AddUser("keep-me"));
  Do(AddUser("forget-me"));
  Do(DeleteUser("forget-me"));
  cluster().Leader()->Restart();
  EXPECT_GT(mentions("forget-me"), 0);
  Wait(61min);
  EXPECT_EQ(mentions("forget-me"), 0);
  EXPECT_GT(mentions("keep-me"), 0);
}

TEST_F(SweepTest, ARoundOnASlowDiskTakesLittleOfTheThreadAndDoesNotWaitForTicks) {
  Populate(200);
  Wait(kTimeToFold);
  for (Machine& shard : cluster().shards()) shard.disk().SetReadTime(1ms);
  const Disk& disk = ShardAt(0).disk();
  for (int i = 0; i < 4; ++i) {
    const uint64_t before = disk.lookups();
    Wait(kPause);
    EXPECT_LT(disk.lookups() - before, kPause / 1ms / 10);
  }
  OutliveRequestIds();
  Wait(8s);
  EXPECT_EQ(RowsOfKind(keys::kRequestRow), 0);
}

TEST_F(SweepTest, MoreRowsThanOneTurnTakesAllGo) {
  constexpr int kObjects = 2500;
  Do(AddUser("a"));
  std::vector<v1::Request> imports;
  std::vector<v1::Request> deletions;
  for (int i = 1; i <= kObjects; ++i) {
    imports.push_back(
        Parse(fmt::format("restore_object {{ assign_item: true object {{ id {{ user: 'a' }} type: "
                          "'post' time: {} }} }}",
                          i)));
    if (i > 1) deletions.push_back(DeleteObject("a", i));
  }
  DoTogether(imports);
  DoTogether(deletions);
  Wait(5 * kPause);
  EXPECT_EQ(RowsOfKind(keys::kContentRow), 2) << "each copy keeps that of the object which is left";
  ExpectSound();
}

TEST_F(SweepTest, ARepeatOfAnOldAdditionDoesNotBringAHalfBack) {
  AddUserOn("a", 0);
  AddUserOn("b", 1);
  CatchDeliveries();
  Do(Link("a", "follows", "b"));
  cluster().network().SetTap(nullptr);
  Do(Unlink("a", "follows", "b"));
  Wait(2 * kPause);
  EXPECT_EQ(RowsOfKind(keys::kSenderRow), 0);
  RepeatDeliveries();
  EXPECT_EQ(Count("b", "followed_by"), 0);
  ExpectSound();
}

TEST_F(SweepTest, ADeliveryThatWaitsThroughASweepArrives) {
  AddUserOn("a", 0);
  AddUserOn("b", 1);
  AddUserOn("c", 1);
  Do(Link("b", "follows", "c"));
  cluster().network().SetTap([](const wire::Envelope& envelope) {
    return std::ranges::none_of(
        envelope.calls(), [](const wire::Call& call) { return call.delivery().sender() == "a"; });
  });
  const auto waiting = Begin(Link("a", "follows", "c"));
  Wait(10ms);
  Do(Unlink("b", "follows", "c"));
  Wait(2 * kPause);
  EXPECT_EQ(RowsOfKind(keys::kSenderRow), 0);
  cluster().network().SetTap(nullptr);
  EXPECT_OK(Await(waiting));
  EXPECT_EQ(Links("c", "followed_by"), Strings{"a"});
  ExpectSound();
}

TEST_F(SweepTest, OldDeliveriesLeaveARestoredObjectAlone) {
  AddUserOn("m", 0);
  for (const char* user : {"a", "b", "z"}) AddUserOn(user, 1);
  Do(Post("m", "", 1));
  CatchDeliveries();
  for (const char* user : {"a", "b", "z"}) Do(Like(user, "m"));
  Do(DeleteObject("m", 1));
  Wait(2 * kPause);
  cluster().network().SetTap(nullptr);
  EXPECT_ERROR(Try(RestorePost("m")), kFailedPrecondition, "");
  OutliveRequestIds();
  EXPECT_EQ(RowsOfKind(keys::kRetiredRow), 0);
  Do(RestorePost("m"));
  for (const char* user : {"a", "z"}) Do(Like(user, "m"));
  RepeatDeliveries();
  for (const char* user : {"a", "z"}) EXPECT_EQ(Count(user, "likes"), 1) << user;
  ExpectSound();
}

}  // namespace
}  // namespace kith::sim
