// What expires, what a type keeps, and where private types are.
#include "sim/action_fixture.h"

namespace kith::sim {
namespace {

using ::testing::ElementsAre;
using ::testing::IsEmpty;

using LifetimesTest = ActionTest;

std::string Text(const std::string& text) {
  return " fields { key: 'text' value: '" + text + "' } ";
}

TEST_F(LifetimesTest, NoCopyShowsWhatHasExpiredThoughItsMasterCannotEraseIt) {
  Do(Link("c", "follows", "a"));
  Add("a", "time: 1" + Text("stays"));
  Add("a", "item: 70 time: 2 names: 'n/1' tags: 't/1'" + Text("goes") + ExpiresIn(20s));
  Call("add_association { id1 { user: 'a' } type: 'likes' id2 { user: 'b' }" + ExpiresIn(20s) +
       "}");
  const Duration end = Now() + 20s;
  ExpectSound();
  Wait(end - 300ms - Now());
  // These fill the caches.
  const std::string counts =
      "get_object { id { user: 'a' } viewer { user: 'c' }"
      "  expand { counts: ['post', 'likes'] } }";
  EXPECT_THAT(FeedTexts("c"), ElementsAre("goes", "stays"));
  EXPECT_EQ(Call(counts).get_object().object().counts().at("post"), 2);
  EXPECT_THAT(Tagged("t/1"), ElementsAre("a/70"));

  // Nothing that is written from now on commits.
  for (Machine& shard : cluster().shards()) shard.disk().SetHung(true);
  Wait(end - Now());
  EXPECT_THAT(FeedTexts("c"), ElementsAre("stays"));
  const v1::Object profile = Call(counts).get_object().object();
  EXPECT_EQ(profile.counts().at("post"), 1);
  EXPECT_EQ(profile.counts().at("likes"), 0);
  EXPECT_EQ(ReasonFor("get_object { id { user: 'a' item: 70 } }"), "NO_SUCH_OBJECT");
  EXPECT_EQ(Objects("a", "post"), 1);
  EXPECT_EQ(Count("a", "likes") + Count("b", "liked_by"), 0);
  EXPECT_THAT(Links("b", "liked_by"), IsEmpty());
  EXPECT_THAT(Tagged("t/1"), IsEmpty());
  EXPECT_EQ(Owner("n/1"), "");
  cluster().Heal();
  ExpectSound();
}

TEST_F(LifetimesTest, WhatHasExpiredIsErasedWithItsEdgesAfterARestartToo) {
  Add("a",
      "item: 70 names: 'n/vanishing' tags: 't/vanishing'" + Text("vanishing") + ExpiresIn(30s));
  Call("add_association { id1 { user: 'b' } type: 'likes' id2 { user: 'a' item: 70 } }");
  Call("add_association { id1 { user: 'b' } type: 'friend' id2 { user: 'c' }" + Text("vanishing") +
       ExpiresIn(30s) + "}");
  for (Machine& shard : cluster().shards()) shard.Restart();
  Wait(31s);
  EXPECT_EQ(Count("b", "likes"), 0);
  OutliveJournals();
  EXPECT_EQ(RowsContaining("vanishing"), 0);
  for (Machine& shard : cluster().shards()) EXPECT_EQ(RowsOn(shard, keys::kExpiryRow), 0);
  EXPECT_EQ(ReasonFor(Adding("a", "item: 70")), "OBJECT_EXISTS");
  Add("b", "names: 'n/vanishing'");
  ExpectSound();
}

TEST_F(LifetimesTest, AnOverwrittenAssociationHasOnlyItsNewExpiry) {
  Call("add_association { id1 { user: 'a' } type: 'likes' id2 { user: 'b' }" + ExpiresIn(1s) + "}");
  Do(Link("a", "likes", "b"));
  Call("add_association { id1 { user: 'c' } type: 'blocks' id2 { user: 'a' }" + ExpiresIn(1s) +
       "}");
  Wait(1s);
  EXPECT_EQ(Count("b", "liked_by"), 1);
  Do(Link("a", "follows", "c"));
  ExpectSound();
}

TEST_F(LifetimesTest, AClockThatIsAheadLeavesNoBlockOrNameAtTheOtherEnd) {
  Call("add_association { id1 { user: 'a' } type: 'blocks' id2 { user: 'b' }" + ExpiresIn(100s) +
       "}");
  Add("a", "names: 'n/1'" + ExpiresIn(100s));
  MasterOf("a").ShiftWallClock(200s);
  Do(Link("a", "follows", "b"));
  EXPECT_EQ(Count("b", "blocked_by"), 0);
  ExpectSound();
  Add("b", "names: 'n/1'");
}

TEST_F(LifetimesTest, ReadsWaitWhenTooMuchExpiresAtOnce) {
  const std::string expiring = ExpiresIn(20s);
  const Duration end = Now() + 20s;
  DoTogether(std::vector(kMaxExpiredRows + 500, Parse(Adding("a", expiring))));
  Add("a");
  Wait(end - Now());
  EXPECT_EQ(Objects("a", "post"), 1);
  ExpectSound();
}

TEST_F(LifetimesTest, AListKeepsItsNewest) {
  for (const int time : {5, 2, 9, 7, 1})
    Add("a", fmt::format("item: {0} time: {0} tags: 't/1'", time), "notice");
  EXPECT_THAT(IdsOf(Call("list_objects { user: 'a' type: 'notice' }").list_objects().objects()),
              ElementsAre("a/9", "a/7", "a/5"));
  EXPECT_THAT(Tagged("t/1"), ElementsAre("a/9", "a/7", "a/5"));
  Do(Link("b", "saw", "a", 3));
  Do(Link("b", "saw", "b", 1));
  Do(Link("b", "saw", "c", 2));
  EXPECT_THAT(Links("b", "saw"), ElementsAre("a", "c"));
  EXPECT_EQ(Count("b", "saw"), 2);
  ExpectSound();
}

TEST_F(LifetimesTest, APrivateTypeIsOnlyOnTheMasterAndItsGuard) {
  // Readers on every shard, whose friends keep them there.
  for (ShardId shard = 0; shard < 4; ++shard) {
    AddUserOn(UserName(shard), shard);
    Do(Link(UserName(shard), "follows", "a"));
  }
  ExpectSound();
  const int copies = 1 + Where("a").replicas_size();
  ASSERT_GT(copies, 2);
  Add("a", Text("shared-words"));
  const uint64_t item =
      Add("a", "audience: 'b'" + Text("private-words" + std::string(2000, '.')), "draft");
  Call("add_association { id1 { user: 'a' } type: 'saw' id2 { user: 'b' }" + Text("private-edge") +
       "}");
  OutliveJournals();
  EXPECT_EQ(RowsContaining("shared-words"), copies);
  EXPECT_EQ(RowsContaining("private-words"), 2);
  EXPECT_EQ(RowsContaining("private-edge"), 2);
  for (int i = 0; i < 4; ++i) {
    EXPECT_EQ(
        ReasonFor(fmt::format(
            "get_object {{ id {{ user: 'a' item: {} }} viewer {{ user: 'u{}' }} }}", item, i)),
        "NO_SUCH_OBJECT");
  }
  Call(fmt::format("get_object {{ id {{ user: 'a' item: {} }} viewer {{ user: 'b' }} }}", item));
  EXPECT_ERROR(Try(Parse("feed { user: 'u0' object_types: 'draft' }")), kInvalidArgument,
               "private");

  // A light copy that becomes the master is given them.
  const v1::LocateResponse where = Where("a");
  for (const ShardId shard : where.replicas()) {
    Do(MoveUser("a", shard));
    ExpectSound();
    Do(GetObject("a", item));
    EXPECT_THAT(Links("a", "saw"), ElementsAre("b"));
  }
}

}  // namespace
}  // namespace kith::sim
