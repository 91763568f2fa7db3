// The pure rules by which copies, disks and logs are judged.
#include <gmock/gmock.h>
#include <google/protobuf/text_format.h>

#include "cluster/rebuild.h"
#include "net/witness.h"
#include "replication/core/ballot.h"
#include "replication/core/following.h"
#include "support/testing.h"

namespace kith {
namespace {

using ::testing::ElementsAre;

template <typename Message>
Message Text(const std::string& text) {
  Message message;
  EXPECT_TRUE(google::protobuf::TextFormat::ParseFromString(text, &message)) << text;
  return message;
}

TEST(Ballot, OnlyAMajorityOfAllCopiesReplacesAny) {
  using Kind = BallotResult::Kind;
  const auto three = Text<wire::Entry>("master: 0 guards: 1 replicas: 2");
  EXPECT_EQ(CountVotes(three, {{0, 7}, {1, 7}}).kind, Kind::kUnanimous);
  EXPECT_THAT(CountVotes(three, {{0, 7}, {1, 7}, {2, 8}}).outvoted, ElementsAre(2));
  EXPECT_THAT(CountVotes(three, {{0, 8}, {1, 7}, {2, 7}}).outvoted, ElementsAre(0));
  EXPECT_EQ(CountVotes(three, {{0, 8}, {1, 7}}).kind, Kind::kDisputed);
  EXPECT_EQ(CountVotes(three, {{0, 7}, {1, 8}, {2, 9}}).kind, Kind::kDisputed);
  const auto unguarded = Text<wire::Entry>("master: 0 replicas: [1, 2]");
  EXPECT_EQ(CountVotes(unguarded, {{0, 8}, {1, 7}, {2, 7}}).kind, Kind::kDisputed);
}

TEST(Following, ADiskThatHasLostWritesTrustsNeitherItsEntriesNorItsPositions) {
  const auto entry = Text<wire::Entry>("master: 0 guards: 1 replicas: 2 version: 5 term: 5");
  const auto check = Text<wire::Update>("term: 5 position { epoch: 5 number: 3 } check {}");
  Holding holding{.entry = &entry, .copy = Standing::At({5, 3}, /*is_light=*/false)};
  EXPECT_EQ(React(1, /*life=*/0, holding, check), Reaction::kApplyToCopy);
  EXPECT_EQ(React(1, /*life=*/9, holding, check), Reaction::kRefuse);
  holding.is_doubted = true;
  EXPECT_EQ(React(2, /*life=*/9, holding, check), Reaction::kReportMismatch);
}

TEST(Following, ALightCopyNeverPassesForWholeAndAGuardIsNeverMadeLight) {
  const auto entry = Text<wire::Entry>("master: 0 guards: 1 replicas: 2 version: 5 term: 5");
  const auto react = [&](ShardId self, const Standing& copy, const std::string& step) {
    return React(self, 0, {.entry = &entry, .copy = copy}, Text<wire::Update>("term: 5 " + step));
  };
  const Standing whole{.last = {5, 9}, .last_shared = {5, 3}};
  const Standing light = Standing::At({5, 3}, /*is_light=*/true);
  const std::string check = "position { epoch: 5 number: 3 } check {}";
  EXPECT_EQ(react(1, light, check), Reaction::kReportMismatch);
  EXPECT_EQ(react(2, light, "light: true " + check), Reaction::kApplyToCopy);
  EXPECT_EQ(react(2, whole, "light: true " + check), Reaction::kApplyToCopy);
  EXPECT_EQ(react(1, whole, "light: true " + check), Reaction::kRefuse);
  EXPECT_EQ(react(1, whole, "light: true segment {}"), Reaction::kRefuse);

  const std::string missed = "segment { base { epoch: 5 number: 3 } }";
  EXPECT_EQ(react(2, light, "light: true " + missed), Reaction::kApplyMissedWrites);
  EXPECT_EQ(react(1, light, missed), Reaction::kReportMismatch);
  EXPECT_EQ(react(1, whole, missed), Reaction::kReportMismatch);
}

TEST(DiskMark, ADiskHasPassedOnlyItsOwnPast) {
  const auto now = Text<wire::DiskMark>("life: 4 boot: 6 run: 66 syncs: 10");
  DiskRuns runs;
  *runs.Add() = Text<wire::DiskMark>("life: 4 boot: 5 run: 55 syncs: 20");
  const auto has_passed = [&](const char* mark) {
    return HasPassed(now, runs, Text<wire::DiskMark>(mark));
  };
  EXPECT_TRUE(has_passed("life: 4 boot: 6 run: 66 syncs: 10"));
  EXPECT_TRUE(has_passed("life: 4 boot: 5 run: 55 syncs: 20"));
  EXPECT_TRUE(has_passed("life: 4 boot: 2 run: 22 syncs: 99")) << "too old to tell";
  EXPECT_TRUE(has_passed("life: 0 boot: 9 run: 99 syncs: 99")) << "the cluster knows of that loss";
  EXPECT_FALSE(has_passed("life: 4 boot: 5 run: 55 syncs: 21")) << "a cut log";
  EXPECT_FALSE(has_passed("life: 4 boot: 6 run: 67 syncs: 1")) << "a copy, started as often";
  EXPECT_FALSE(has_passed("life: 4 boot: 7 run: 77 syncs: 1"));
  EXPECT_FALSE(has_passed("life: 8 boot: 1 run: 11 syncs: 1"));
}

TEST(LogMark, ALogThatWentBackAndGrewAgainDoesNotCoverTheOriginal) {
  wire::Cluster original;
  BeginTenure(original, 1, 100);
  wire::Cluster fork = original;
  const wire::LogMark seen = MarkOf(original, 50);
  EXPECT_TRUE(Covers(original, 50, seen));
  EXPECT_FALSE(Covers(fork, 30, seen));
  BeginTenure(fork, 31, 200);
  EXPECT_FALSE(Covers(fork, 80, seen));
  EXPECT_TRUE(Covers(fork, 80, MarkOf(original, 30)));
}

class RebuildTest : public ::testing::Test {
 protected:
  void Hear(ShardId shard, uint64_t log_position, const std::string& entries) {
    rebuild_.Add(Text<wire::Testimony>(fmt::format(
                     "shard: {} log_position: {} last: true {} cluster {{ version: 20 "
                     "shards {{ id: 0 }} shards {{ id: 1 }} shards {{ id: 2 down: true }} }}",
                     shard, log_position, entries)),
                 {});
  }

  Rebuild& rebuild() { return rebuild_; }
  Table Finish() const { return rebuild_.Finish(0, 12345, 0); }

 private:
  Rebuild rebuild_;
};

TEST_F(RebuildTest, TakesTheLatestEntryAndLeavesOutWhatOnlyAStaleShardRemembers) {
  Hear(2, 10,
       "entries { user: 'gone' version: 5 master: 0 guards: 2 }"
       "entries { user: 'kept' version: 6 master: 2 guards: 1 term: 6 created: 6 }");
  EXPECT_THAT(rebuild().Awaited(), ElementsAre(0, 1));
  Hear(0, 30, "");
  Hear(1, 30, "entries { user: 'kept' version: 20 master: 1 replicas: 2 term: 20 created: 6 }");
  ASSERT_TRUE(rebuild().IsComplete());
  const Table table = Finish();
  ASSERT_EQ(table.users().size(), 1);
  const wire::Entry kept = table.Find("kept").value();
  EXPECT_EQ(std::tuple(kept.master(), kept.term(), kept.created()), std::tuple(1, 20, 6));
  EXPECT_GT(kept.version(), 30);
}

TEST_F(RebuildTest, KeepsAUserThatOneOfItsShardsHadYetToHearOf) {
  Hear(0, 30, "entries { user: 'new' version: 30 master: 0 guards: 1 }");
  Hear(1, 29, "");
  Hear(2, 10, "");
  EXPECT_TRUE(Finish().Find("new").has_value());
}

TEST_F(RebuildTest, KeepsAUserWhoseReplicaWasDroppedAfterItsMasterDied) {
  Hear(0, 30, "");
  Hear(1, 30, "");
  Hear(2, 10, "entries { user: 'alone' version: 5 master: 2 replicas: 0 }");
  EXPECT_TRUE(Finish().Find("alone").has_value());
}

TEST_F(RebuildTest, WithoutAShardItsGuardTakesOverOnlyIfThatWasUp) {
  Hear(1, 30, "entries { user: 'guarded' version: 25 master: 0 guards: 1 }");
  Hear(2, 10, "entries { user: 'doubtful' version: 5 master: 0 guards: 2 }");
  rebuild().GiveUp(0);
  const Table table = Finish();
  EXPECT_EQ(table.Find("guarded")->master(), 1);
  EXPECT_TRUE(table.Find("guarded")->await_lease());
  EXPECT_TRUE(table.Find("doubtful")->lost());
}

}  // namespace
}  // namespace kith
