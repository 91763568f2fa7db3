// AcceptLoss mends the edges that have lost a half.
#include <set>

#include "calls/states.h"
#include "kith/internal/messages.pb.h"
#include "ops/repair.h"
#include "sim/fixture.h"
#include "sim/world/caller.h"

namespace kith::sim {
namespace {

constexpr int kUsersBeforeLoss = 20;

class RepairTest : public SimTest {
 protected:
  // Each user has one copy, which stays where it is put.
  void StartWithoutReplicas() {
    ClusterOptions options = Shape(4, 0);
    options.manager.settings.set_policy("hash");
    options.manager.settings.set_locality(false);
    Start(options);
  }

  // Makes groups of friends, and then loses a shard for good. "u0" outlives it, and likes a post
  // that does not.
  void LoseAShard() {
    StartWithoutReplicas();
    Populate(kUsersBeforeLoss);
    const ShardId doomed = (Where("u0").master() + 1) % 4;
    Do(MoveUser("u1", doomed));
    Do(Parse("extend_schema { add { association_types { name: 'likes' inverse: 'pleases' } } }"));
    v1::Request like = Link("u0", "likes", "u1");
    *like.mutable_add_association()->mutable_id2() = Do(Post("u1", "liked", 1)).add_object().id();
    Do(like);
    ASSERT_OK(cluster().Settle());

    lost_.clear();
    for (int i = 0; i < kUsersBeforeLoss; ++i) {
      if (Where(UserName(i)).master() == doomed) lost_.insert(UserName(i));
    }
    lone_halves_ = 1;  // The like.
    for (int i = 0; i < kUsersBeforeLoss; ++i) {
      const std::string user = UserName(i);
      friends_[user] = Links(user, "friend");
      if (lost_.contains(user)) {
        std::erase_if(friends_[user],
                      [&](const std::string& other) { return lost_.contains(other); });
        lone_halves_ += friends_[user].size();
      }
    }
    ShardAt(doomed).Crash();
    Wait(5s);
    Do(RemoveShard(doomed));
    Wait(1s);
  }

  // Every friendship of which a half was left is whole again, and the like is gone.
  void ExpectMended() {
    ExpectSound();
    for (const auto& [user, friends] : friends_) {
      EXPECT_THAT(Links(user, "friend"), ::testing::UnorderedElementsAreArray(friends)) << user;
    }
    EXPECT_EQ(Count("u0", "likes"), 0);
  }

  std::set<std::string> lost_;
  std::map<std::string, Strings> friends_;  // As they should be after the mending.
  uint64_t lone_halves_ = 0;
};

TEST_F(RepairTest, TheCallAloneLeavesNoLoneHalfAndADryRunChangesNothing) {
  LoseAShard();
  const v1::AcceptLossResponse plan = Do(Parse("accept_loss { dry_run: true }")).accept_loss();
  EXPECT_EQ(plan.emptied(), lost_.size());
  EXPECT_EQ(plan.edges_mended(), 0);
  EXPECT_EQ(Overview().unavailable_users(), lost_.size());
  EXPECT_EQ(Count("u0", "likes"), 1);

  const v1::AcceptLossResponse done = Do(Parse("accept_loss {}")).accept_loss();
  EXPECT_EQ(done.emptied(), lost_.size());
  EXPECT_EQ(done.edges_mended(), lone_halves_);
  EXPECT_EQ(done.cursor(), "") << done.stopped_by();
  ExpectMended();
  EXPECT_EQ(Do(Parse("accept_loss {}")).accept_loss().ByteSizeLong(), 0);
  EXPECT_ERROR(Try(Parse("accept_loss { cursor: 'a.b' }")), kInvalidArgument, "cursor");
}

TEST_F(RepairTest, ARepeatedCallFinishesWhatADeadFrontEndBegan) {
  LoseAShard();
  const auto call = Begin(Parse("accept_loss {}"));
  Wait(cluster().scheduler().Between(50ms, 100ms));
  cluster().front_ends()[0].Restart();
  EXPECT_ERROR(Await(call), kUnavailable, "crashed");
  EXPECT_ERROR(cluster().Verify(), kDataLoss, "lone_half");

  const v1::AcceptLossResponse again = Do(Parse("accept_loss {}")).accept_loss();
  EXPECT_EQ(again.emptied(), 0);
  EXPECT_EQ(again.edges_mended(), lone_halves_);
  ExpectMended();
}

TEST_F(RepairTest, MendingDoesNotUndoADeletionThatIsOnItsWay) {
  LoseAShard();
  Do(Parse("accept_loss {}"));
  const std::string salvaged = *lost_.begin();
  const v1::GetStatusResponse status = Overview();
  const auto other = std::ranges::find_if(status.shards(), [&](const v1::ShardStatus& shard) {
    return StateOf(shard) == ShardState::kUp && shard.id() != Where(salvaged).master();
  });
  AddUserOn("ann", other->id());
  Do(Link("ann", "friend", salvaged));

  cluster().network().SetTap([](const wire::Envelope& envelope) {
    return std::ranges::none_of(envelope.calls(), &wire::Call::has_delivery);
  });
  const auto deletion = Begin(Unlink("ann", "friend", salvaged));
  Wait(100ms);
  const auto mending = Begin(Parse("accept_loss {}"));
  Wait(900ms);
  cluster().network().SetTap(nullptr);
  ASSERT_OK(Await(deletion));
  ASSERT_OK(Await(mending));
  EXPECT_EQ(Count("ann", "friend"), 0);
  ExpectMended();
}

TEST_F(RepairTest, ARepairOutlastsTheLeaderAndAShard) {
  LoseAShard();
  Scheduler& scheduler = cluster().scheduler();
  const auto crash = [&](Machine& machine, Duration within, Duration downtime) {
    const Duration at = scheduler.Between(0us, within);
    scheduler.After(at, [&machine] { machine.Crash(); });
    scheduler.After(at + downtime, [&machine] { machine.Start(); });
  };
  crash(*cluster().Leader(), 10ms, 1s);
  crash(MasterOf("u0"), 100ms, 12s);  // So long that a call gives up, and returns a cursor.
  ops::Observer silent;
  ASSERT_OK(ops::Repair(SimCaller(cluster()), silent, /*dry_run=*/false));
  ExpectMended();
}

TEST_F(RepairTest, CallsThatAreTooShortForTheJobFinishItBetweenThem) {
  LoseAShard();
  AddPosts("u0", 300, 1);  // The first user takes two pages.
  cluster().network().weather() = {.min_latency = 25ms, .max_latency = 25ms};
  v1::Request request = Parse("accept_loss {}");
  int calls = 0;
  do {
    ASSERT_LT(++calls, 30);
    const Reply reply = Try(request, 1200ms);
    ASSERT_OK(reply);
    request.mutable_accept_loss()->set_cursor(reply->accept_loss().cursor());
  } while (!request.accept_loss().cursor().empty());
  EXPECT_GT(calls, 1);
  cluster().network().weather() = {};
  ExpectMended();
}

TEST_F(RepairTest, AnOldCopyLosesItsEdgesToUsersDeletedSince) {
  StartWithoutReplicas();
  AddUserOn("kim", 0);
  // One user on each side of "kim", since the lower user of a pair orders its writes.
  for (const char* other : {"ann", "zoe"}) {
    AddUserOn(other, 1);
    Do(Link(other, "friend", "kim"));
    Do(Link(other, "follows", "kim"));
  }
  ExpectSound();
  Machine& master = MasterOf("kim");
  Disk::Rows image = master.disk().Image();
  for (const char* other : {"ann", "zoe"}) Do(DeleteUser(other));
  ExpectSound();
  master.Crash();
  master.disk().Restore(std::move(image), /*as_damaged_log=*/true);
  master.Start();
  Wait(8s);
  ASSERT_EQ(Overview().unavailable_users(), 1);

  EXPECT_EQ(Do(Parse("accept_loss {}")).accept_loss().edges_mended(), 4);
  EXPECT_EQ(Count("kim", "friend") + Count("kim", "followed_by"), 0);
  Do(AddUser("ann"));
  Do(Link("ann", "friend", "kim"));
  EXPECT_EQ(Links("kim", "friend"), Strings{"ann"});
  ExpectSound();
}

}  // namespace
}  // namespace kith::sim
