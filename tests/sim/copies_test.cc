// What a copy costs to keep, to read and to bring up to date.
#include "kith/internal/messages.pb.h"
#include "sim/fixture.h"

namespace kith::sim {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::SizeIs;

class CopiesTest : public SimTest {
 protected:
  struct Cost {
    uint64_t disk_bytes = 0;
    uint64_t network_bytes = 0;  // Of updates to followers.
    uint64_t reads = 0;
  };

  // "star" is on shard 0 with a post, and a follower on each of the first `fans` other shards.
  void StartWithStar(uint32_t shards, uint32_t replicas, ShardId fans) {
    ClusterOptions options = Shape(shards, replicas);
    options.shard.scrub_period = 0ms;
    options.shard.journal_time = 1min;
    options.manager.down_after = 30s;
    Start(options);
    Do(
        Parse("extend_schema { add { association_types { name: 'likes' inverse: 'liked_by' } "
              "association_types { name: 'saved' } } }"));
    AddUserOn("star", 0);
    Do(Post("star", "first", 1));
    for (ShardId shard = 1; shard <= fans; ++shard) {
      AddUserOn(UserName(shard), shard);
      Do(Link(UserName(shard), "follows", "star"));
    }
    ExpectSound();
  }

  static v1::Request Like(const std::string& user) {
    v1::Request like = Link(user, "likes", "star");
    like.mutable_add_association()->mutable_id2()->set_item(1);
    return like;
  }

  // Includes the folding of what `work` writes.
  Cost CostOf(const std::function<void()>& work) {
    Cost cost;
    const auto add_disks = [&](int sign) {
      for (Machine& shard : cluster().shards()) {
        cost.disk_bytes += sign * shard.disk().bytes_written();
        cost.reads += sign * (shard.disk().lookups() + shard.disk().rows_scanned());
      }
    };
    Wait(2 * kTimeToFold);
    add_disks(-1);
    cluster().network().SetTap([&](const wire::Envelope& envelope) {
      for (const wire::Item& item : envelope.frame().items())
        cost.network_bytes += item.update().ByteSizeLong();
      return true;
    });
    work();
    Wait(kTimeToFold);
    cluster().network().SetTap(nullptr);
    add_disks(1);
    return cost;
  }
};

TEST_F(CopiesTest, ALikeCostsTheSameHoweverManyShardsCopyTheAuthor) {
  const auto cost_with = [&](ShardId fans) {
    StartWithStar(8, 1, fans);
    return CostOf([&] {
      for (int i = 0; i < 20; ++i) Do(Like(UserName(1)));
    });
  };
  const Cost few = cost_with(1);
  const Cost many = cost_with(7);
  ASSERT_THAT(Where("star").replicas(), SizeIs(7));
  EXPECT_LT(many.disk_bytes, few.disk_bytes * 1.5);
  EXPECT_LT(many.network_bytes, few.network_bytes * 1.5);
}

TEST_F(CopiesTest, AnIncrementDoesNotCostTheSizeOfItsObject) {
  StartWithStar(3, 1, 2);
  v1::Request increment = Increment("star");
  increment.mutable_increment_field()->mutable_id()->set_item(
      Do(Post("star", std::string(100'000, 'x'), 2)).add_object().id().item());
  const Cost cost = CostOf([&] { Do(increment); });
  EXPECT_LT(cost.disk_bytes + cost.network_bytes, 10'000);
  EXPECT_EQ(Do(Feed(UserName(2), 1)).feed().items(0).fields_size(), 2);
}

TEST_F(CopiesTest, AFeedReadsOnlyTheAuthorsOfItsPostsAndThenNothing) {
  ClusterOptions options = Shape(1, 0);
  options.shard.sweep_pause = 1h;
  options.shard.scrub_period = 0ms;
  Start(options);
  Do(AddUser("reader"));
  for (int i = 0; i < 100; ++i) {
    Do(AddUser(UserName(i)));
    Do(Post(UserName(i), "", i));
    Do(Link("reader", "follows", UserName(i)));
  }
  const auto read = [&] { EXPECT_THAT(Do(Feed("reader", 5)).feed().items(), SizeIs(5)); };
  const uint64_t idle = CostOf([] {}).reads;
  EXPECT_LE(CostOf(read).reads, idle + 8);
  EXPECT_EQ(CostOf(read).reads, idle);
}

TEST_F(CopiesTest, CopiesThatComeAndGoLeaveOtherReadersCached) {
  ClusterOptions options = Shape(1, 0);
  options.shard.sweep_pause = 1h;
  options.shard.scrub_period = 0ms;
  Start(options);
  Populate(100);
  const auto read_all = [&] { ExpectPopulated(100); };
  read_all();
  const uint64_t cached = CostOf(read_all).reads;
  Do(AddUser("gone"));
  Do(DeleteUser("gone"));
  ExpectSound();
  Do(AddUser("new"));
  EXPECT_EQ(CostOf(read_all).reads, cached);
}

TEST_F(CopiesTest, AFeedFindsAnAuthorThatIsBackInAnotherPlace) {
  Start(Shape(3, 1));
  Populate(200);
  AddUserOn("star", 0);
  AddUserOn("fan", 1);
  Do(Link("fan", "follows", "star"));
  Do(Post("star", "first", 1));
  Do(MoveUser("fan", 1));  // The planner may have brought the two together.
  Do(MoveUser("star", 0));
  ExpectSound();
  EXPECT_EQ(FeedTexts("fan"), Strings{"first"});
  // Shard 1 drops its copy of the star, and keeps the fan's with what it has cached of that.
  Do(MoveUser("fan", 2));
  ExpectSound();
  ASSERT_THAT(Where("star").replicas(), ElementsAre(2));
  ASSERT_THAT(Where("fan").replicas(), ElementsAre(1));
  Do(MoveUser("fan", 1));
  Do(Post("star", "second", 2));
  ExpectSound();
  for (int i = 0; i < 2; ++i) EXPECT_EQ(FeedTexts("fan"), (Strings{"second", "first"}));
}

TEST_F(CopiesTest, AFeedAsksOnlyForTheAuthorsThatItsShardLacks) {
  ClusterOptions options = Shape(2, 0);
  options.manager.settings.set_locality(false);
  Start(options);
  AddUserOn("fan", 0);
  AddUserOn("near", 0);
  AddUserOn("far", 1);
  int64_t time = 0;
  for (const char* user : {"near", "fan", "far"}) Do(Post(user, user, ++time));
  for (const char* user : {"near", "far"}) Do(Link("fan", "follows", user));
  const auto expect_feed = [&](uint32_t remote_reads) {
    ExpectSound();
    EXPECT_EQ(Do(Feed("fan", 5)).feed().remote_reads(), remote_reads);
    EXPECT_EQ(FeedTexts("fan"), (Strings{"far", "fan", "near"}));
  };
  expect_feed(1);
  Do(MoveUser("far", 0));
  expect_feed(0);
  Do(MoveUser("near", 1));
  expect_feed(1);
}

TEST_F(CopiesTest, AReplicaThatMissedAFewWritesGetsThoseAndNoSnapshot) {
  StartWithStar(3, 1, 2);
  AddPosts("star", 200, 500);
  ExpectSound();
  const ShardId replica = 3 - Where("star").guards(0);
  Wait(1s);
  ShardAt(replica).Crash();
  Do(Post("star", "missed", 1000));
  Do(Like(UserName(3 - replica)));
  Do(DeleteObject("star", 1));
  Wait(kTimeToFold);
  const Cost cost = CostOf([&] {
    ShardAt(replica).Start();
    ExpectSound();
  });
  EXPECT_LT(cost.network_bytes, 2000);
  EXPECT_EQ(FeedTexts(UserName(replica)).front(), "missed");
}

TEST_F(CopiesTest, AGuardThatMissedAWriteGetsItFromTheJournalOfARestartedMaster) {
  StartWithStar(2, 1, 1);
  AddPosts("star", 200, 500);
  ExpectSound();
  cluster().Separate(ShardAt(0), ShardAt(1));
  const auto write = Begin(WithId(Post("star", "missed", 1000), "id"));
  Wait(50ms);
  ShardAt(0).Crash();
  const Cost cost = CostOf([&] {
    cluster().Heal();
    ExpectSound();
  });
  EXPECT_LT(cost.network_bytes, 2000);
  EXPECT_OK(Await(write));
  EXPECT_EQ(FeedTexts(UserName(1)).front(), "missed");
}

TEST_F(CopiesTest, AMasterThatCrashesBeforeItsSyncTakesTheWriteFromItsGuardWithNoManager) {
  StartWithStar(2, 1, 1);
  for (Machine& manager : cluster().managers()) manager.Crash();
  const Disk::Rows image = ShardAt(0).disk().Image();
  ShardAt(0).disk().SetHung(true);
  const auto write = Begin(WithId(Increment("star"), "id"));
  Wait(50ms);
  ASSERT_FALSE(write->has_value());
  ShardAt(0).Crash();
  ShardAt(0).disk().Restore(image, /*as_damaged_log=*/false);
  ShardAt(0).disk().SetHung(false);
  ShardAt(0).Start();
  EXPECT_OK(Await(write));
  EXPECT_EQ(Counter("star"), "1");
  cluster().Heal();
  ExpectSound();
  EXPECT_THAT(Overview().notices(), SizeIs(0));
}

TEST_F(CopiesTest, AGuardThatCountedAsDownKeepsItsWholeCopyAndIsAGuardAgainWithoutASnapshot) {
  StartWithStar(2, 1, 1);
  AddPosts("star", 200, 500);
  ExpectSound();
  ShardAt(1).Crash();
  Wait(35s);
  ASSERT_THAT(Where("star").guards(), SizeIs(0));
  Do(Post("star", "missed", 1000));
  const Cost cost = CostOf([&] {
    ShardAt(1).Start();
    ExpectSound();
  });
  EXPECT_LT(cost.network_bytes, 5000);
}

TEST_F(CopiesTest, AGuardWithALargeCopyBecomesLightWhileTheScrubPollsIt) {
  ClusterOptions options = Shape(3, 1);
  options.manager.move_bytes_per_second = 200'000;
  options.shard.snapshot_segment_bytes = 20'000;
  Start(options);
  AddUserOn("star", 0);
  for (const ShardId shard : {1, 2}) {
    AddUserOn(UserName(shard), shard);
    Do(Link(UserName(shard), "follows", "star"));
  }
  AddUserOn("stays", 0);
  Do(Link("stays", "follows", "star"));
  AddPosts("star", 1000, 900);
  ExpectSound();
  Do(MoveUser("star", 3 - Where("star").guards(0)));
  ExpectSound();
  EXPECT_THAT(Where("star").replicas(), SizeIs(2));
}

TEST_F(CopiesTest, AReplicaThatIsBehindTheJournalGetsASnapshot) {
  StartWithStar(3, 1, 2);
  const ShardId replica = 3 - Where("star").guards(0);
  ShardAt(replica).Crash();
  Do(Post("star", "missed", 1000));
  OutliveJournals();
  ShardAt(replica).Start();
  ExpectSound();
  EXPECT_EQ(FeedTexts(UserName(replica)).front(), "missed");
}

TEST_F(CopiesTest, ALossAcceptedFromALightCopyGetsItsFollowersAndLikersBack) {
  StartWithStar(3, 0, 2);
  Do(Like(UserName(1)));
  Do(Link("star", "saved", UserName(2)));
  Do(Link("star", "follows", "star"));
  ExpectSound();
  Wait(kTimeToFold);
  for (const auto& [key, value] : ReadCopy(ShardAt(1).disk(), "star"))
    ASSERT_TRUE(key[0] != keys::kRequestRow && key.find(UserName(1)) == key.npos);
  ShardAt(0).Crash();
  Wait(31s);
  Do(RemoveShard(0));
  EXPECT_EQ(Do(Parse("accept_loss {}")).accept_loss().from_replica(), 1);
  EXPECT_EQ(Count("star", "followed_by"), 3);
  EXPECT_EQ(Links("star", "saved"), Strings{UserName(2)});
  v1::Request likers = CountLinks("star", "liked_by");
  likers.mutable_count_associations()->mutable_id1()->set_item(1);
  EXPECT_EQ(Do(likers).count_associations().count(), 1);
  ExpectSound();
}

TEST_F(CopiesTest, AServerOfAnotherProtocolIsRefusedByNameAndChangesNothing) {
  StartWithStar(1, 0, 0);
  SimExecutor& executor = cluster().scheduler().NewExecutor("old");
  const std::unique_ptr<Transport> transport = cluster().network().Connect(executor, "old");
  std::string refusal;
  transport->Attach(RandomNode(1), executor,
                    [&](const EnvelopePtr& envelope) { refusal = envelope->replies(0).error(); });
  transport->Introduce(ShardNode(0), ShardAt(0).address());
  for (const uint32_t protocol : {0, 3}) {
    const auto envelope = std::make_shared<wire::Envelope>();
    envelope->set_from(RandomNode(1));
    envelope->set_to(ShardNode(0));
    envelope->set_protocol(protocol);
    envelope->add_calls()->set_user("star");
    *envelope->mutable_calls(0)->mutable_request() = WithId(DeleteObject("star", 1), "id");
    transport->Send(envelope);
    Wait(100ms);
    EXPECT_THAT(refusal, HasSubstr(protocol == 0 ? "versions 1 and 2" : "versions 2 and 3"));
  }
  transport->Detach(RandomNode(1));
  EXPECT_OK(Try(GetObject("star", 1)));
}

}  // namespace
}  // namespace kith::sim
