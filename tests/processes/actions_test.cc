// The commands for names, tags, deliveries, exclusions and lifetimes.
#include "processes/command_fixture.h"

namespace kith::test {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;

using ActionCommands = WithServer;

TEST_F(ActionCommands, NamesAndTags) {
  Do({"user", "add", "1", "--name", "handle/ann"});
  EXPECT_TRUE(Fails(server.Kith({"user", "add", "2", "--name", "handle/ann"}), 1, "is taken"));
  EXPECT_EQ(Do({"name", "set", "handle/anna", "1", "--replaces", "handle/ann"}).at("names"),
            Json({"handle/anna"}));
  EXPECT_EQ(server.Kith({"name", "get", "handle/anna"}).out, "1/0\n");
  EXPECT_TRUE(Fails(server.Kith({"name", "get", "handle/ann"}), 1, "nothing has the name"));
  EXPECT_TRUE(Fails(server.Kith({"name", "get", "ann"}), 1, "SPACE/VALUE"));

  const std::string post = "1/18446744073709551615";
  EXPECT_EQ(
      Do({"post", "1", "Hi", "--item", post.substr(2), "--tag", "hashtag/a", "--name", "post/x"})
          .at("id"),
      post);
  EXPECT_EQ(Do({"name", "get", "post/x", "--with-object"}).at("text"), "Hi");
  Do({"tag", "add", "hashtag/b", post});
  Do({"tag", "rm", "hashtag/a", post});
  EXPECT_THAT(Column(Do({"tagged", "hashtag/b"}).at("objects"), "id"), ElementsAre(post));
  EXPECT_THAT(Do({"tagged", "hashtag/a"}).at("objects"), IsEmpty());
  EXPECT_THAT(Do({"name", "rm", "post/x", post}).at("names"), IsEmpty());
}

TEST_F(ActionCommands, ABatchDeliversUnlessItsUserIsBlocked) {
  AddUsers({"ann", "bob"});
  Do({"schema", "add-association", "reply_to", "--inverse", "replies"});
  Do({"schema", "add-association", "blocks", "--inverse", "blocked_by", "--excludes",
      "follows,friend"});
  EXPECT_EQ(Do({"schema", "add-object", "notice", "--keep-newest", "5", "--private"})
                .at("retentions")
                .at(0)
                .at("keep_newest"),
            5);
  Do({"post", "ann", "Cats", "--item", "7"});
  const std::string batch =
      "require blocked_by bob ann --absent\npost bob 'Mine too' --tag hashtag/cats\n"
      "link reply_to @1 ann/7 --from-object --to-object\ndeliver bob ann notice --goes-with @1\n";
  const Json results = Do({"batch", "bob"}, batch).at("results");
  EXPECT_EQ(Do({"object", "get", results.at(2).at("id")}).at("sender"), "bob");
  EXPECT_EQ(Do({"count", "replies", "ann/7", "--from-object"}).at("count"), 1);
  Do({"link", "blocks", "ann", "bob"});
  EXPECT_TRUE(Fails(server.Kith({"batch", "bob"}, {.input = batch}), 1, "precondition 1"));
  EXPECT_TRUE(Fails(server.Kith({"link", "friend", "bob", "ann"}), 1, "excluded"));
  EXPECT_THAT(server.Kith({"export", "--user", "bob"}).out, HasSubstr(R"("type":"blocked_by")"));
  EXPECT_TRUE(Fails(server.Kith({"export", "--user", "cy"}), 1, "no such user"));
}

TEST_F(ActionCommands, Expiry) {
  AddUsers({"ann"});
  Do({"post", "ann", "Gone", "--expires", "2020-01-01"});
  Do({"post", "ann", "Stays", "--expires", "2100-01-01"});
  const Json posts = Do({"feed", "ann"}).at("items");
  ASSERT_THAT(Column(posts, "text"), ElementsAre("Stays"));
  EXPECT_EQ(posts[0].at("expires"), 4102444800000);
}

}  // namespace
}  // namespace kith::test
