// Batches that reach other users, deliveries, and types that exclude others.
#include "sim/action_fixture.h"

namespace kith::sim {
namespace {

using ::testing::ElementsAre;
using ::testing::IsEmpty;

std::string Batch(const std::string& user, const Strings& writes, const std::string& more = "") {
  std::string request = "write_batch { user: '" + user + "' " + more;
  for (const std::string& write : writes) request += " writes { " + write + " }";
  return request + " }";
}

std::string Linking(const std::string& from, const std::string& type, const std::string& to) {
  return Link(from, type, to).ShortDebugString();
}

// `parts` are of the object.
std::string Notifying(const std::string& from, const std::string& to,
                      const std::string& parts = "") {
  return fmt::format("deliver_object {{ user: '{}' object {{ user: '{}' type: 'notice' {} }} }}",
                     from, to, parts);
}

TEST_F(ActionTest, ABatchReachesUsersOnBothSidesOfItsOwn) {
  Add("a", "item: 7");
  const std::string likes =
      "add_association { id1 { from_write: 1 } type: 'likes' id2 { user: 'a' item: 7 } }";
  const auto results =
      Call(Batch("b", {Adding("b", ""), likes, Linking("b", "follows", "a"),
                       Linking("b", "friend", "c"), Notifying("b", "a", "ref { from_write: 1 }")}))
          .write_batch()
          .results();
  EXPECT_THAT(Links("a", "followed_by"), ElementsAre("b"));
  EXPECT_THAT(Links("c", "friend"), ElementsAre("b"));
  const auto likers = Call("list_associations { id1 { user: 'a' item: 7 } type: 'liked_by' }");
  ASSERT_EQ(likers.list_associations().associations_size(), 1);
  const uint64_t item = results[0].add_object().id().item();
  EXPECT_EQ(likers.list_associations().associations(0).id2().item(), item);
  const v1::Object notice =
      Do(GetObject("a", results[4].deliver_object().id().item())).get_object().object();
  EXPECT_EQ(notice.sender(), "b");
  EXPECT_EQ(notice.ref().item(), item);
  ExpectSound();
}

TEST_F(ActionTest, ARefusedBatchChangesNothingAnywhere) {
  Do(Link("c", "blocks", "b"));
  const Strings good = {Adding("b", "names: 'n/1' tags: 't/1'"), Linking("b", "follows", "a"),
                        Notifying("b", "a")};
  const std::vector<std::pair<std::string, std::string>> last_writes = {
      {"EXCLUDED", Linking("b", "follows", "c")},
      {"NO_SUCH_USER", Notifying("b", "nobody")},
      {"NO_SUCH_USER", Linking("b", "likes", "0")},
      {"NO_SUCH_OBJECT", Adding("b", "goes_with { user: 'a' item: 9 }")},
      {"NAME_TAKEN", Adding("b", "names: 'n/1'")}};
  for (const auto& [reason, write] : last_writes) {
    Strings writes = good;
    writes.push_back(write);
    EXPECT_EQ(ReasonFor(Batch("b", writes)), reason) << write;
  }
  const std::string edge = "id1 { user: 'b' } type: 'blocked_by' id2 { user: 'c' }";
  EXPECT_EQ(ReasonFor(Batch("b", good, "preconditions { absent: true " + edge + " }")),
            "PRECONDITION_NOT_MET");
  EXPECT_EQ(Objects("b", "post") + Objects("a", "notice") + Count("a", "followed_by"), 0);
  EXPECT_EQ(Owner("n/1"), "");
  EXPECT_THAT(Tagged("t/1"), IsEmpty());
  Call(Batch("b", good, "preconditions { " + edge + " }"));
  ExpectSound();
}

TEST_F(ActionTest, ABatchHasItsBounds) {
  const auto expect_invalid = [&](const std::string& request, const std::string& why) {
    EXPECT_ERROR(Try(Parse(request)), kInvalidArgument, why);
  };
  expect_invalid(Batch("b", {Adding("b", "ref { from_write: 1 }")}), "no earlier");
  expect_invalid(Batch("b", {Linking("b", "saw", "a"), Adding("b", "ref { from_write: 1 }")}),
                 "no earlier");
  expect_invalid(
      Batch("b", {}, "preconditions { id1 { user: 'a' } type: 'saw' id2 { user: 'b' } }"),
      "cannot test");
  expect_invalid(Notifying("b", "a", "item: 4"), "cannot be given an item");
  expect_invalid(Notifying("b", "a", "goes_with { user: 'c' }"), "only with its sender");
  expect_invalid(Batch("b", Strings(kMaxWriteDeliveries + 1, Notifying("b", "a"))), "256");
  Call(Batch("b", Strings(kMaxWriteDeliveries, Notifying("b", "a"))));
  EXPECT_EQ(Objects("a", "notice"), 3);
}

TEST_F(ActionTest, ADeliveryArrivesOnceWhereverEitherEndCrashes) {
  uint64_t sent = 0;
  for (Duration delay = 0ms; delay < 10ms; delay += 1ms) {
    for (const char* victim : {"a", "b"}) {
      Machine& master = MasterOf(victim);
      const v1::Request request =
          WithId(Parse("deliver_object { user: 'b' object { user: 'a' type: 'draft' } }"),
                 std::to_string(++sent));
      const auto call = Begin(request);
      Wait(delay);
      master.Restart();
      ASSERT_OK(Await(call));
      Do(request);
      ASSERT_EQ(Objects("a", "draft"), sent);
      ExpectSound();
    }
  }
}

TEST_F(ActionTest, DeliveriesToOneselfAtOneMomentAreAllThere) {
  DoTogether(std::vector(5, Parse("deliver_object { user: 'a' object { user: 'a' type: 'draft' "
                                  "goes_with { user: 'a' } } }")));
  EXPECT_EQ(Objects("a", "draft"), 5);
  ExpectSound();
}

TEST_F(ActionTest, AnObjectLeavesWithWhatItGoesWith) {
  Add("a", "item: 1");
  Add("b", "item: 2 goes_with { user: 'a' item: 1 } names: 'n/2'");
  Add("b", "item: 3 goes_with { user: 'b' item: 2 }");
  Call(Notifying("b", "c", "goes_with { user: 'b' item: 3 }"));
  Call(Notifying("a", "c", "goes_with { user: 'a' }"));
  Call(Notifying("a", "c"));
  Do(DeleteObject("a", 1));
  ExpectSound();
  EXPECT_EQ(Objects("b", "post"), 0);
  EXPECT_EQ(Owner("n/2"), "");
  EXPECT_EQ(Objects("c", "notice"), 2);
  Do(DeleteUser("a"));
  EXPECT_EQ(Objects("c", "notice"), 1);
  ExpectSound();
}

TEST_F(ActionTest, WhatAHiddenUserHasDeliveredIsHidden) {
  Call(Notifying("b", "a"));
  Call(Notifying("c", "a"));
  Do(Link("a", "blocks", "b"));
  const std::string viewer = "user: 'a' type: 'notice' viewer { user: 'a' hide_edges: 'blocks' }";
  const auto page = Call("list_objects { " + viewer + " expand { author {} } }").list_objects();
  ASSERT_EQ(page.objects_size(), 1);
  EXPECT_EQ(page.objects(0).sender(), "c");
  EXPECT_THAT(IdsOf(page.authors()), ::testing::UnorderedElementsAre("a/0", "c/0"));
  EXPECT_EQ(Call("count_objects { " + viewer + " }").count_objects().count(), 1);
}

TEST_F(ActionTest, ABlockRemovesAndRefusesFollowsBothWays) {
  for (const auto& [blocker, other] : {std::pair{"a", "b"}, {"b", "a"}}) {
    Do(Link("a", "follows", "b"));
    Do(Link("b", "follows", "a"));
    Do(Link("a", "friend", "b"));
    Do(Link("a", "likes", "b"));
    Do(Link(blocker, "blocks", other));
    for (const char* user : {"a", "b"})
      EXPECT_EQ(Count(user, "follows") + Count(user, "followed_by") + Count(user, "friend"), 0);
    for (const std::string& write :
         {Linking("a", "follows", "b"), Linking("b", "follows", "a"),
          Linking("b", "followed_by", "a"), Batch("b", {Linking("b", "friend", "a")}),
          Relink("a", "likes", "b", "friend").ShortDebugString()}) {
      EXPECT_EQ(ReasonFor(write), "EXCLUDED") << write;
    }
    EXPECT_EQ(Count("a", "likes"), 1);
    Do(Unlink(blocker, "blocks", other));
  }
  ExpectSound();
}

TEST_F(ActionTest, NoFollowSurvivesARaceWithABlock) {
  Random& random = cluster().scheduler().random();
  cluster().network().weather() = {0ms, 5ms};
  for (int round = 0; round < 100; ++round) {
    const auto [blocker, other] = random.Chance(0.5) ? std::pair{"a", "b"} : std::pair{"b", "a"};
    const auto begin = [&](const char* from, const char* type, const char* to) {
      Wait(cluster().scheduler().Between(0ms, 5ms));
      const std::string write = Linking(from, type, to);
      return Begin(Parse(random.Chance(0.5) ? write : Batch(from, {write})));
    };
    const auto calls = {begin(other, "follows", blocker), begin(blocker, "blocks", other),
                        begin(other, "follows", blocker)};
    for (const auto& call : calls) Await(call).IgnoreError();
    ASSERT_EQ(Count(other, "blocked_by"), 1);
    ASSERT_EQ(Count(other, "follows") + Count(blocker, "followed_by"), 0) << round;
    Do(Unlink(blocker, "blocks", other));
  }
  ExpectSound();
}

TEST_F(ActionTest, ATypeThatCouldNotKeepItsPromiseIsRefused) {
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"association_types { name: 'x' excludes: 'follows' }", "needs an inverse"},
      {"association_types { name: 'x' inverse: 'y' excludes: 'saw' }", "has no inverse"},
      {"association_types { name: 'x' inverse: 'y' excludes: 'blocked_by' }",
       "excludes others itself"},
      {"association_types { name: 'x' inverse: 'y' excludes: 'z' }", "no association type"},
      {"association_types { name: 'x' inverse: 'y' retention { keep_newest: 1 } }",
       "has an inverse"},
      {"retentions { object_type: 'z' retention { keep_newest: 1 } }", "not among"}};
  for (const auto& [add, why] : cases)
    EXPECT_ERROR(Try(Parse("extend_schema { add { " + add + " } }")), kInvalidArgument, why);
  for (const char* change :
       {"association_types { name: 'likes' inverse: 'liked_by' excludes: 'friend' }",
        "retentions { object_type: 'post' retention { is_private: true } }"}) {
    EXPECT_ERROR(Try(Parse(fmt::format("extend_schema {{ add {{ {} }} }}", change))),
                 kFailedPrecondition, "already exists");
  }
}

}  // namespace
}  // namespace kith::sim
