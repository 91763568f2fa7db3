// Damage planted on the disks: Verify reports it, and the scrub mends it.
#include "graph/layout/keys.h"
#include "graph/layout/rows.h"
#include "kith/internal/stored.pb.h"
#include "sim/fixture.h"

namespace kith::sim {
namespace {

using ::testing::Contains;
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;
using ::testing::StartsWith;

class VerifyTest : public SimTest {
 protected:
  void SetUp() override { StartWithScrub(0s); }

  void StartWithScrub(Duration period, ClusterOptions options = Shape(4, 1)) {
    options.shard.scrub_period = period;
    options.shard.snapshot_segment_bytes = 200;
    Start(options);
    Populate(10);
    Wait(kTimeToFold);
    const v1::LocateResponse where = Where("u0");
    master_ = where.master();
    guard_ = where.guards(0);
    copies_ = {where.replicas().begin(), where.replicas().end()};
    copies_.push_back(master_);
    const auto types = Do(Parse("get_schema {}")).get_schema().schema().association_types();
    friend_ = std::ranges::find(types, "friend", &v1::AssociationType::name) - types.begin();
    ASSERT_THAT(Problems(), IsEmpty());
  }

  // Each is "KIND USER SHARD".
  Strings Problems() {
    Strings problems;
    const v1::Response response = Do(Parse("verify {}"));
    for (const auto& problem : response.verify().problems()) {
      EXPECT_NE(problem.detail(), "");
      problems.push_back(fmt::format("{} {} {}", problem.kind(), problem.user(), problem.shard()));
    }
    return problems;
  }

  // Behind the running shard's back, as a failing disk would change them.
  Disk::Rows& Rows(ShardId shard) { return ShardAt(shard).disk().rows(); }

  Slot SlotAt(ShardId shard) { return SlotOn(ShardAt(shard).disk(), "u0"); }
  void Edit(ShardId shard, absl::FunctionRef<void(CopyRows&)> edit) {
    EditCopy(ShardAt(shard).disk(), "u0", edit);
  }

  void EraseCopy(ShardId shard) {
    const std::string prefix = keys::InSlot(SlotAt(shard), "");
    absl::erase_if(Rows(shard), [&](const auto& row) { return row.first.starts_with(prefix); });
    Rows(shard).erase(keys::State(SlotAt(shard)));
    Rows(shard).erase(keys::Head("u0"));
  }

  // Changes the text of the post that Populate made.
  void DamagePost(ShardId shard) {
    Edit(shard, [](CopyRows& rows) {
      std::string& post = std::prev(rows.lower_bound(keys::Kind(keys::kRequestRow)))->second;
      post.replace(post.rfind("u0"), 2, "??");
    });
  }

  ShardId master_ = 0;
  ShardId guard_ = 0;
  std::vector<ShardId> copies_;
  TypeNumber friend_ = 0;
};

TEST_F(VerifyTest, CountsWhatItHasRead) {
  const v1::VerifyResponse report = Do(Parse("verify {}")).verify();
  EXPECT_EQ(report.users(), 10);
  EXPECT_EQ(report.associations(), 40);
  EXPECT_NEAR(report.copies(), 10 * (1 + Overview().replication_overhead()), 0.01);
}

TEST_F(VerifyTest, ReportsAMissingReplica) {
  EraseCopy(guard_);
  EXPECT_THAT(Problems(), ElementsAre(fmt::format("missing_copy u0 {}", guard_)));
}

TEST_F(VerifyTest, ReportsAnUnlistedCopy) {
  constexpr Slot kUnusedSlot = 1'000'000;
  const ShardId stranger = ShardWithout("u0");
  const std::string prefix = keys::InSlot(SlotAt(master_), "");
  for (const auto& [key, value] : Rows(master_)) {
    if (key.starts_with(prefix))
      Rows(stranger)[keys::InSlot(kUnusedSlot, key.substr(prefix.size()))] = value;
  }
  wire::CopyHead head;
  ASSERT_TRUE(head.ParseFromString(Rows(master_).at(keys::Head("u0"))));
  Rows(stranger)[keys::State(kUnusedSlot)] = Rows(master_).at(keys::State(head.slot()));
  head.set_slot(kUnusedSlot);
  Rows(stranger)[keys::Head("u0")] = head.SerializeAsString();
  EXPECT_THAT(Problems(), ElementsAre(fmt::format("unlisted_copy u0 {}", stranger)));
}

TEST_F(VerifyTest, ReportsADivergedCopy) {
  DamagePost(guard_);
  EXPECT_THAT(Problems(), ElementsAre(fmt::format("diverged_copy u0 {}", guard_)));
}

TEST_F(VerifyTest, ReportsALoneHalf) {
  const keys::Half half{.type = friend_, .other = "u1"};
  for (const ShardId shard : copies_) {
    Edit(shard, [&](CopyRows& rows) {
      ASSERT_EQ(rows.erase(keys::Association(half, 1)) + rows.erase(keys::Link(half)), 2);
      rows.at(keys::AssociationList(0, friend_)) = EncodeCount(3);
    });
  }
  EXPECT_THAT(Problems(), ElementsAre(StartsWith("lone_half u1")));
}

TEST_F(VerifyTest, ReportsAWrongCount) {
  for (const ShardId shard : copies_) {
    Edit(shard,
         [&](CopyRows& rows) { rows.at(keys::AssociationList(0, friend_)) = EncodeCount(5); });
  }
  EXPECT_THAT(Problems(), Contains(fmt::format("wrong_count u0 {}", master_)));
}

TEST_F(VerifyTest, ReportsAnAssociationThatCannotBeLookedUp) {
  for (const ShardId shard : copies_) {
    Edit(shard, [&](CopyRows& rows) {
      ASSERT_EQ(rows.erase(keys::Link({.type = friend_, .other = "u1"})), 1);
    });
  }
  EXPECT_THAT(Problems(), Contains(fmt::format("bad_index u0 {}", master_)));
}

TEST_F(VerifyTest, ReportsAShardThatItCannotRead) {
  ShardAt(guard_).Crash();
  EXPECT_THAT(Problems(), Contains(fmt::format("unreachable_shard  {}", guard_)));
}

TEST_F(VerifyTest, FindsNothingWrongUnderLoad) {
  bool writing = true;
  int writes = 0;
  std::function<void(const Reply&)> write = [&](const Reply& /*last*/) {
    if (!writing) return;
    const std::string user = UserName(1 + ++writes % 4);
    cluster().front_ends()[0].Send(
        writes % 3 == 0 ? Unlink("u0", "follows", user) : Link("u0", "follows", user, writes), {},
        write);
  };
  for (int writer = 0; writer < 3; ++writer) write(v1::Response());
  for (int round = 0; round < 20; ++round) EXPECT_THAT(Problems(), IsEmpty());
  writing = false;
  Wait(1s);
  EXPECT_GT(writes, 20);
}

TEST_F(VerifyTest, TheScrubMendsWhicheverCopyIsInTheMinority) {
  for (const bool damages_master : {false, true}) {
    StartWithScrub(100ms, Shape(4, 2));
    const ShardId damaged = damages_master ? master_ : guard_;
    DamagePost(damaged);
    Wait(1min);
    ExpectSound();
    EXPECT_EQ(RowsContaining("??"), 0);
    EXPECT_THAT(Overview().notices(),
                ElementsAre(HasSubstr(fmt::format("'u0' on shard {} was damaged", damaged))));
    Do(MoveUser("u0", damaged));
    ExpectPopulated(10);
  }
}

TEST_F(VerifyTest, TheScrubOfManyShardsLetsAWaiterSeeThemSettled) {
  ClusterOptions options = Shape(16, 2);
  options.shard.scrub_period = 30ms;
  Start(options);
  Populate(200);
  for (int i = 0; i < 5; ++i) {
    Wait(2s);
    EXPECT_OK(cluster().Settle(1s));
  }
}

TEST_F(VerifyTest, TheScrubGoesOnUnderAMonitorThatAsksEverySecond) {
  StartWithScrub(100ms, Shape(4, 2));
  DamagePost(guard_);
  for (int i = 0; i < 60; ++i) {
    Do(Parse("check_settled {}"));
    Wait(1s);
  }
  EXPECT_THAT(Overview().notices(), ElementsAre(HasSubstr("was damaged")));
}

TEST_F(VerifyTest, RowsThatOnlyWholeCopiesHaveAreScrubbedToo) {
  StartWithScrub(100ms, Shape(4, 2));
  Do(Link("u7", "follows", "u0", 1));
  ExpectSound();
  Wait(kTimeToFold);
  const ShardId damaged = Where("u0").guards(0);
  Edit(damaged, [](CopyRows& rows) {
    ASSERT_GT(
        std::erase_if(rows, [](const auto& row) { return row.first.find("u7") != row.first.npos; }),
        0);
  });
  Wait(1min);
  EXPECT_THAT(Overview().notices(),
              ElementsAre(HasSubstr(fmt::format("'u0' on shard {} was damaged", damaged))));
  Do(MoveUser("u0", damaged));
  EXPECT_EQ(Links("u0", "followed_by"), Strings{"u7"});
  ExpectSound();
}

TEST_F(VerifyTest, WithoutAMajorityTheScrubReplacesNothingAndStatusSaysSo) {
  StartWithScrub(100ms, Shape(2, 1));
  DamagePost(master_);
  Wait(1min);
  EXPECT_EQ(RowsContaining("??"), 1);
  EXPECT_THAT(Overview().warnings(), ElementsAre(HasSubstr("no majority")));

  // The operator's way out.
  ShardAt(master_).Crash();
  ShardAt(master_).disk().Erase();
  cluster().Heal();
  Wait(5s);
  ExpectSound();
  ExpectPopulated(10);
}

TEST_F(VerifyTest, AMasterWithoutItsCopyGivesWayToItsGuard) {
  ShardAt(master_).Crash();
  Rows(master_).erase(keys::State(SlotAt(master_)));
  ShardAt(master_).Start();
  ExpectPopulated(10);
  ExpectSound();
}

TEST_F(VerifyTest, AMissingReplicaIsMadeAgainAndIsNeverASource) {
  ShardAt(guard_).Crash();
  EraseCopy(guard_);
  ShardAt(guard_).Start();
  Do(MoveUser("u0", guard_));
  ExpectPopulated(10);
  ExpectSound();
}

}  // namespace
}  // namespace kith::sim
