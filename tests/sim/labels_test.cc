// The application's own items, names and tags.
#include "calls/buckets.h"
#include "sim/action_fixture.h"

namespace kith::sim {
namespace {

using ::testing::ElementsAre;
using ::testing::IsEmpty;

using LabelsTest = ActionTest;

TEST_F(LabelsTest, AnItemIsNeverUsedTwiceAndTheServerNumbersAroundThem) {
  const uint64_t first = Add("a");
  for (const uint64_t own : {first + 1, first + 2, first + 4, UINT64_MAX})
    EXPECT_EQ(Add("a", fmt::format("item: {}", own)), own);
  Do(DeleteObject("a", first + 2));
  EXPECT_EQ(Add("a"), first + 3);
  EXPECT_EQ(Add("a"), first + 5);
  Do(DeleteObject("a", first));
  Do(DeleteObject("a", UINT64_MAX));
  MasterOf("a").Crash();
  for (const uint64_t used : {first, first + 1, first + 2, first + 3, UINT64_MAX})
    EXPECT_EQ(ReasonFor(Adding("a", fmt::format("item: {}", used))), "OBJECT_EXISTS") << used;
  EXPECT_EQ(Add("b", fmt::format("item: {}", UINT64_MAX)), UINT64_MAX);
}

TEST_F(LabelsTest, DeletedItemsTakeOneRowForEachGap) {
  for (int i = 0; i < 50; ++i) Do(DeleteObject("a", Add("a")));
  OutliveJournals();
  EXPECT_EQ(RowsOn(MasterOf("a"), keys::kDeletedRow), 1);
}

TEST_F(LabelsTest, ANameHasOneOwnerAndIsFreeOnceThatIsGone) {
  EXPECT_EQ(Owner("handle/x"), "");
  Call("add_user { user: 'd' names: 'handle/x' }");
  EXPECT_EQ(Owner("handle/x"), "d/0");
  EXPECT_EQ(ReasonFor("add_user { user: 'e' names: ['handle/e', 'handle/x'] }"), "NAME_TAKEN");
  EXPECT_EQ(ReasonFor("get_object { id { user: 'e' } }"), "NO_SUCH_USER");
  EXPECT_EQ(ReasonFor(Adding("d", "names: 'handle/x'")), "NAME_TAKEN");
  EXPECT_EQ(ReasonFor(Adding("a", "names: ['post/1', 'handle/x'] tags: 't/1'")), "NAME_TAKEN");
  EXPECT_EQ(Objects("a", "post") + Objects("d", "post"), 0);
  EXPECT_EQ(Owner("post/1") + Owner("handle/e"), "");
  EXPECT_THAT(Tagged("t/1"), IsEmpty());

  Do(DeleteUser("d"));
  Add("a", "item: 7 names: ['post/1', 'handle/x']");
  EXPECT_EQ(Owner("handle/x"), "a/7");
  Do(DeleteObject("a", 7));
  Call("add_user { user: 'e' names: ['post/1', 'handle/x'] }");
  EXPECT_EQ(Overview().users(), 4);
  EXPECT_THAT(DoAll(Parse("list_users {}")).list_users().users(), ElementsAre("a", "b", "c", "e"));
  ExpectSound();
}

TEST_F(LabelsTest, ARenamingIsAllOrNothing) {
  Call("label_object { id { user: 'a' } add_names: 'h/a' }");
  Call("label_object { id { user: 'b' } add_names: 'h/b' }");
  EXPECT_EQ(ReasonFor("label_object { id { user: 'a' } remove_names: 'h/a' add_names: 'h/b' }"),
            "NAME_TAKEN");
  EXPECT_EQ(Owner("h/a"), "a/0");
  EXPECT_THAT(
      Call("label_object { id { user: 'a' } remove_names: ['h/a', 'h/b'] add_names: 'h/c' }")
          .label_object()
          .names(),
      ElementsAre("h/c"));
  EXPECT_EQ(Owner("h/a") + Owner("h/b") + Owner("h/c"), "b/0a/0");

  // A batch may pass a name from one of its user's objects to another.
  Call(
      "write_batch { user: 'a' writes { label_object { id { user: 'a' } remove_names: 'h/c' } }"
      "  writes { " +
      Adding("a", "item: 5 names: 'h/c'") + " } }");
  EXPECT_EQ(Owner("h/c"), "a/5");
  ExpectSound();
}

TEST_F(LabelsTest, OfRacingSignUpsExactlyOneStays) {
  for (int round = 0; round < 10; ++round) {
    std::vector<std::shared_ptr<std::optional<Reply>>> calls;
    calls.reserve(4);
    for (int i = 0; i < 4; ++i) {
      calls.push_back(
          Begin(Parse(fmt::format("add_user {{ user: 'u{0}-{1}' names: 'h/{0}' }}", round, i))));
    }
    Strings winners;
    for (int i = 0; i < 4; ++i) {
      const Reply reply = Await(calls[i]);
      if (reply.ok()) winners.push_back(fmt::format("u{}-{}/0", round, i));
      EXPECT_TRUE(reply.ok() || ReasonOf(reply.status()) == v1::Error::NAME_TAKEN)
          << reply.status();
    }
    EXPECT_THAT(winners, ElementsAre(Owner(fmt::format("h/{}", round))));
  }
  EXPECT_EQ(Overview().users(), 13);
  ExpectSound();
}

TEST_F(LabelsTest, ANameIsNotStrandedWhereverItsWriterCrashes) {
  Call("label_object { id { user: 'c' } add_names: 'h/x' }");
  Call("label_object { id { user: 'c' } remove_names: 'h/x' }");
  for (Duration delay = 0ms; delay < 20ms; delay += 1ms) {
    Machine& master = MasterOf("a");
    const auto call = Begin(Parse("label_object { id { user: 'a' } add_names: 'h/x' }"));
    Wait(delay);
    master.Restart();
    cluster().front_ends().front().Restart();  // So nobody repeats the write.
    Await(call).IgnoreError();
    ExpectSound();
    const bool has_it = Owner("h/x") == "a/0";
    EXPECT_EQ(ReasonFor("label_object { id { user: 'b' } add_names: 'h/x' }"),
              has_it ? "NAME_TAKEN" : "UNSPECIFIED");
    Call(fmt::format("label_object {{ id {{ user: '{}' }} remove_names: 'h/x' }}",
                     has_it ? "a" : "b"));
  }
}

TEST_F(LabelsTest, ATagIsPagedByTimeForItsViewer) {
  Add("a", "item: 1 time: 30 tags: ['t/x', 't/y']");
  Add("b", "item: 2 time: 10 tags: 't/x' visible_to: 'follows'");
  Add("c", "item: 3 time: 20");
  Call("label_object { id { user: 'c' item: 3 } add_tags: 't/x' }");
  EXPECT_THAT(Tagged("t/x", "limit: 1"), ElementsAre("a/1", "c/3", "b/2"));
  EXPECT_THAT(Tagged("t/x", "limit: 2 oldest_first: true time { min: 11 }"),
              ElementsAre("c/3", "a/1"));
  Do(Link("a", "blocks", "c"));
  EXPECT_THAT(Tagged("t/x", "limit: 1 viewer { user: 'c' hide_edges: 'blocked_by' }"),
              ElementsAre("c/3"));
  EXPECT_THAT(Tagged("t/x", "viewer {}"), ElementsAre("a/1", "c/3"));
  Do(DeleteObject("a", 1));
  Do(DeleteUser("b"));
  EXPECT_THAT(Tagged("t/x"), ElementsAre("c/3"));
  EXPECT_THAT(Tagged("t/y"), IsEmpty());
  ExpectSound();
}

TEST_F(LabelsTest, ManyNamesAreSpreadOverTheShardsAndResolvedInOneCall) {
  std::vector<v1::Request> users;
  v1::Request resolve = Parse("resolve_names { with_objects: true names: 'h/free' }");
  for (int i = 0; i < 60; ++i) {
    users.push_back(Parse(fmt::format("add_user {{ user: 'u{0}' names: 'h/{0}' }}", i)));
    resolve.mutable_resolve_names()->add_names(fmt::format("h/{}", i));
  }
  DoTogether(users);
  const auto named = Do(resolve).resolve_names().named();
  ASSERT_EQ(named.size(), 60);
  for (int i = 0; i < 60; ++i) EXPECT_EQ(named[i].object().id().user(), UserName(i));
  OutliveJournals();
  for (Machine& shard : cluster().shards()) EXPECT_GT(RowsOn(shard, keys::kLinkRow), 30);
}

TEST_F(LabelsTest, BadLabelsAndTooManyAreRefusedAndNoCallReachesABucket) {
  for (const std::string& label :
       Strings{"ann", "/ann", "h/", "a b/c", "h/\\n", "h/" + std::string(257, 'x')})
    EXPECT_ERROR(Try(Parse(Adding("a", "tags: '" + label + "'"))), kInvalidArgument, "tag")
        << label;
  Call(
      "label_object { id { user: 'a' } add_names: "
      "['n/1','n/2','n/3','n/4','n/5','n/6','n/7','n/8'] }");
  EXPECT_EQ(ReasonFor("label_object { id { user: 'a' } add_names: 'n/9' }"), "OVER_LIMIT");
  EXPECT_EQ(Owner("n/9"), "");
  const std::string& bucket = BucketOf("n/1");
  for (const v1::Request& request : {DeleteUser(bucket), AddUser(bucket), Post(bucket, "x", 1),
                                     GetObject(bucket, 0), Link("a", "likes", bucket)}) {
    EXPECT_ERROR(Try(request), kInvalidArgument, "control character");
  }
  EXPECT_EQ(ReasonFor("delete_association { id1 { user: 'a' } type: '#name' id2 { user: 'b' } }"),
            "UNKNOWN_TYPE");
}

}  // namespace
}  // namespace kith::sim
