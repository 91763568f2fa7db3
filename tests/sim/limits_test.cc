// What the API refuses, and in what words; and changes to the schema.
#include "sim/fixture.h"

namespace kith::sim {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;

class LimitsTest : public SimTest {
 protected:
  void SetUp() override {
    Start();
    AddUserOn("a", 0);
    AddUserOn("b", 1);
    ExpectSound();
  }

  // A refusal comes at once: it is not retried until the timeout.
  void ExpectRefused(const v1::Request& request, StatusCode code, std::string_view words) {
    const Duration start = Now();
    EXPECT_TRUE(test::IsError(Try(request).status(), code, words))
        << request.ShortDebugString().substr(0, 200);
    EXPECT_LT(Now() - start, 100ms);
  }

  void ExpectInvalid(const v1::Request& request, std::string_view words) {
    ExpectRefused(request, StatusCode::kInvalidArgument, words);
  }
};

TEST_F(LimitsTest, MalformedRequestsNameTheCause) {
  const std::vector<std::pair<const char*, const char*>> cases = {
      {"", "empty"},
      {"add_user {}", "empty"},
      {"add_user { user: 'a\\nb' }", "control character"},
      {"add_object { user: 'a' type: 'reel' }", "'reel'"},
      {"add_object { user: 'a' type: 'profile' }", "profile"},
      {"add_object { user: 'a' type: 'post' audience: '' }", "empty"},
      {"add_object { user: 'a' type: 'post' fields { key: '' } }", "field"},
      {"delete_object { id { user: 'a' } }", "profile"},
      {"increment_field { id { user: 'a' } }", "field"},
      {"list_objects { user: 'a' type: 'post' limit: 6001 }", "6000"},
      {"list_objects { user: 'a' type: 'post' cursor: 'nonsense' }", "cursor"},
      {"count_objects { user: 'a' type: 'friend' }", "'friend'"},
      {"add_association { id1 { user: 'a' } type: 'foe' id2 { user: 'b' } }", "'foe'"},
      {"add_association { id1 { user: 'a' } type: 'friend' }", "empty"},
      {"add_association { id1 { user: 'a' } type: 'friend' id2 { user: 'b' item: 1 } }", "users"},
      {"list_associations { id1 { user: 'a' } type: 'friend' position: 100001 }", "100000"},
      {"feed { user: 'a' edge_types: 'followed_by' }", "local"},
      {"feed { user: 'a' cursor: '!' }", "cursor"},
      {"mutual_friends { user: 'a' other: 'b' type: 'followed_by' }", "local"},
      {"write_batch { user: 'a' writes {} }", "write"},
      {"write_batch { user: 'a' writes { add_object { user: 'b' type: 'post' } } }", "'b'"},
      {"write_batch { user: 'a' writes { add_association {"
       "  id1 { user: 'b' } type: 'friend' id2 { user: 'a' } } } }",
       "'b'"},
  };
  for (const auto& [request, words] : cases) ExpectInvalid(Parse(request), words);
  ExpectInvalid(AddUser(std::string(kMaxUserIdBytes + 1, 'x')), "128");
  ExpectInvalid(WithId(Increment("a"), std::string(kMaxRequestIdBytes + 1, 'x')), "128");
}

TEST_F(LimitsTest, WhatIsMissingOrAlreadyThereIsNamed) {
  for (const v1::Request& request :
       {GetObject("nobody", 0), Feed("nobody", 0), Post("nobody", "", 0), DeleteUser("nobody"),
        Link("a", "friend", "nobody"), Link("nobody", "follows", "z"),
        CountLinks("nobody", "friend"), Locate("nobody"), MoveUser("nobody", 0)}) {
    ExpectRefused(request, StatusCode::kNotFound, "'nobody'");
  }
  ExpectRefused(GetObject("a", 99), StatusCode::kNotFound, "a/99");
  ExpectRefused(AddUser("a"), StatusCode::kAlreadyExists, "'a'");
  ExpectRefused(Parse("update_object { id { user: 'a' } if_version: 7 }"), StatusCode::kAborted,
                "7");
  EXPECT_THAT(Try(MoveUser("a", 99)).status().ToString(), HasSubstr("shard 99"));
  EXPECT_EQ(Count("a", "friend"), 0);
}

TEST_F(LimitsTest, ObjectsAndAssociationsHaveAnExactSizeLimit) {
  const size_t room = kMaxObjectBytes - std::string("text").size();
  ExpectInvalid(Post("a", std::string(room + 1, 'x'), 1), "1048576");
  const v1::ObjectId id = Do(Post("a", std::string(room, 'x'), 1)).add_object().id();
  v1::Request grow = Increment("a");
  *grow.mutable_increment_field()->mutable_id() = id;
  ExpectInvalid(grow, "1048576");
  EXPECT_EQ(Do(GetObject("a", id.item())).get_object().object().version(), 1);

  v1::Request link = Link("a", "friend", "b");
  std::string& value = (*link.mutable_add_association()->mutable_fields())["v"];
  value.assign(kMaxAssociationBytes, 'x');
  ExpectInvalid(link, "65536");
  value.pop_back();
  Do(link);
  EXPECT_EQ(Do(GetLink("b", "friend", "a")).get_associations().associations(0).fields().at("v"),
            value);
}

TEST_F(LimitsTest, LongListsInARequestAreRefused) {
  v1::Request many_ids;
  v1::Request many_readers = Post("a", "", 0);
  for (uint32_t i = 0; i <= kMaxPageRows; ++i) {
    many_ids.mutable_get_objects()->add_ids()->set_user("a");
    many_readers.mutable_add_object()->add_audience(UserName(i));
  }
  ExpectInvalid(many_ids, "6000");
  ExpectInvalid(many_readers, "6000");

  v1::Request many_fields = Post("a", "", 0);
  for (size_t i = 0; i < kMaxFields; ++i)
    (*many_fields.mutable_add_object()->mutable_fields())[UserName(i)];
  ExpectInvalid(many_fields, "4096");

  v1::Request batch = Parse("write_batch { user: 'a' }");
  for (size_t i = 0; i <= kMaxBatchWrites; ++i) {
    *batch.mutable_write_batch()->add_writes()->mutable_add_object() =
        Post("a", "", 0).add_object();
  }
  ExpectInvalid(batch, "1000");
  batch.mutable_write_batch()->mutable_writes()->RemoveLast();
  EXPECT_EQ(Do(batch).write_batch().results_size(), kMaxBatchWrites);
}

// The world reports any reply over 4 MiB as misconduct.
TEST_F(LimitsTest, LargeRowsMakeShortPagesAndNoneIsLeftOut) {
  constexpr int kPosts = 7;
  Do(Link("a", "friend", "b"));
  v1::Request get;
  for (int i = 0; i < kPosts; ++i) {
    *get.mutable_get_objects()->add_ids() =
        Do(Post("b", std::string(1'000'000, 'x'), i)).add_object().id();
  }
  EXPECT_LT(Do(ListPosts("b", 100)).list_objects().objects_size(), kPosts);
  EXPECT_EQ(DoAll(ListPosts("b", 100)).list_objects().objects_size(), kPosts);
  EXPECT_EQ(DoAll(get).get_objects().objects_size(), kPosts);
  EXPECT_EQ(DoAll(Feed("a", 100)).feed().items_size(), kPosts);
  EXPECT_EQ(DoAll(Feed("a", 100, true)).feed().items_size(), kPosts);
  EXPECT_EQ(DoAll(Parse("scan_user { user: 'b' }")).scan_user().objects_size(), kPosts + 1);
  ExpectSound();
}

TEST_F(LimitsTest, ACursorIsGoodOnlyForItsOwnKindOfCall) {
  AddPosts("a", 3, 1);
  v1::Request list = ListLinks("a", "friend", 1);
  *CursorOf(list) = Do(Feed("a", 1)).feed().cursor();
  ExpectInvalid(list, "cursor");
}

using SchemaTest = LimitsTest;

v1::Request Extend(const std::string& types) {
  return Parse("extend_schema { add { " + types + " } }");
}

TEST_F(SchemaTest, NewTypesWorkAtOnceThroughEveryFrontEnd) {
  ClusterOptions options = Shape(4, 1);
  options.front_ends = 2;
  Start(options);
  AddUserOn("a", 0);
  AddUserOn("b", 1);
  Machine& other = cluster().front_ends()[1];
  const v1::Request link = Link("a", "manages", "b");
  EXPECT_ERROR(cluster().Call(other, link), kInvalidArgument, "'manages'");

  Do(
      Extend("object_types: 'memo' association_types { name: 'manages' inverse: 'reports_to' "
             "local: true }"));
  EXPECT_OK(cluster().Call(other, link));
  EXPECT_OK(cluster().Call(other, Parse("add_object { user: 'b' type: 'memo' }")));
  EXPECT_THAT(Links("b", "reports_to"), ElementsAre("a"));

  for (Machine* machine : cluster().machines()) machine->Restart();
  ExpectSound();
  const v1::FeedResponse feed =
      Do(Parse("feed { user: 'a' edge_types: 'manages' object_types: 'memo' }")).feed();
  EXPECT_EQ(feed.items_size(), 1);
  EXPECT_EQ(feed.remote_reads(), 0);
}

TEST_F(SchemaTest, AChangeThatWouldCorruptDataIsRefusedWhole) {
  const std::string likes = "association_types { name: 'likes' inverse: 'liked_by' }";
  const std::string before = Do(Extend(likes)).extend_schema().schema().DebugString();
  EXPECT_EQ(Do(Extend(likes)).extend_schema().schema().DebugString(), before);
  for (const char* change :
       {"name: 'likes'", "name: 'likes' inverse: 'likes'",
        "name: 'likes' inverse: 'liked_by' local: true", "name: 'loves' inverse: 'liked_by'"}) {
    ExpectRefused(Extend(fmt::format("object_types: 'memo' association_types {{ {} }}", change)),
                  StatusCode::kFailedPrecondition, "like");
  }
  ExpectInvalid(Extend("association_types { name: 'near' local: true }"), "inverse");
  ExpectInvalid(Extend("object_types: 'two words'"), "'two words'");
  EXPECT_EQ(Do(Parse("get_schema {}")).get_schema().schema().DebugString(), before);
}

}  // namespace
}  // namespace kith::sim
