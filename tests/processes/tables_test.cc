// `kith import` of SQL tables. tests/deployed/example_test.py takes them from a real PostgreSQL.
#include "processes/command_fixture.h"

namespace kith::test {
namespace {

using ::testing::HasSubstr;
using ::testing::IsEmpty;

constexpr char kMapping[] = R"(
users = [{file = "users.csv", user = "id", fields = ["name"]}]
objects = [{file = "posts.csv", type = "post", user = "by", item = "id", time = "at", fields = {text = "body"}, ref_item = "of"}]
associations = [{file = "likes.tsv", format = "text", columns = ["who", "what"], type = "likes", user1 = "who", item2 = "what"}]
names = [{file = "users.csv", space = "handle", value = "name", user = "id"}]
)";

class TablesTest : public WithServer, public ::testing::WithParamInterface<bool> {
 protected:
  void SetUp() override {
    WithServer::SetUp();
    Do({"schema", "add-association", "likes", "--inverse", "liked_by"});
    files.Write("users.csv", "id,name\n1,ann\n2,bob\n2,again\n3,ann\n4,\n");
    files.Write("posts.csv",
                "id,by,at,body,of\n-1,1,2024-01-02 03:04:05+00,\"Hi,\nall\",\n"
                "8,2,2024-01-03,,-1\n9,2,2024-01-04,lost,77\n"
                "8,2,2024-01-03,twice,\n10,5,2024-01-03,nobody's,\n11,1,soon,x,\nx,1,,,\n12,1\n");
    files.Write("likes.tsv", "2\t-1\n2\t-1\n3\t-1\n3\t\\N\n3\t404\n");
  }

  Outcome Import(const std::string& mapping, const Command& flags = {}) {
    return server.Kith(Join({"--json", "import", files.Write("tables.toml", mapping)}, flags));
  }

  static std::vector<std::vector<int>> CountsOf(const Json& report) {
    std::vector<std::vector<int>> counts;
    for (const Json& table : report.at("tables")) {
      counts.push_back({table.at("rows"), table.at("imported"), table.at("duplicates"),
                        table.at("skipped"), table.at("rejected")});
    }
    return counts;
  }
};

INSTANTIATE_TEST_SUITE_P(Import, TablesTest, ::testing::Bool(),
                         [](const auto& test) { return test.param ? "Planned" : "CallByCall"; });

TEST_P(TablesTest, EveryRowIsAccountedFor) {
  if (!GetParam()) AddUsers({"0"});
  const std::vector<std::vector<int>> expected = {
      {5, 4, 0, 0, 1}, {8, 3, 0, 0, 5}, {5, 2, 1, 1, 1}, {5, 3, 0, 1, 1}};
  EXPECT_EQ(CountsOf(JsonOf(Import(kMapping, {"--dry-run"}), 1)), expected);
  EXPECT_EQ(Do({"status"}).at("users"), GetParam() ? 0 : 1);
  for (const bool is_planned : {GetParam(), false}) {
    const Outcome outcome = Import(kMapping);
    const Json report = JsonOf(outcome, 1);
    EXPECT_EQ(report.at("planned"), is_planned);
    EXPECT_EQ(CountsOf(report), expected) << outcome;
    for (const char* note :
         {"users.csv: line 4: an earlier row has the user", "posts.csv: line 7: user '5'",
          "line 8: column 'at' is 'soon'", "likes.tsv: line 5: no object",
          "line 5: an earlier row has the name", "warning: 1 objects"}) {
      EXPECT_THAT(outcome.err, HasSubstr(note));
    }
  }
  const std::string post = "1/18446744073709551615";
  const Json repost = Do({"object", "get", "2/8", "--with-ref", "--counts", "liked_by"});
  EXPECT_EQ(repost.at("ref").at("id"), post);
  EXPECT_EQ(repost.at("ref").at("text"), "Hi,\nall");
  EXPECT_EQ(repost.at("ref").at("time"), 1704164645000);
  EXPECT_EQ(repost.at("ref").at("counts").at("liked_by"), 2);
  EXPECT_EQ(Do({"name", "get", "handle/ann"}).at("user"), "1");
  EXPECT_LT(Do({"post", "1", "New"}).at("id").get<std::string>().size(), post.size());
  Do({"settle"});
  EXPECT_THAT(Do({"verify"}).at("problems"), IsEmpty());
}

TEST_F(TablesTest, TakesWhatOtherToolsWrite) {
  files.Write("users.csv", "ID, Name \r\n\"1\",\"ann\"\r\n\r\n\"2\",\"\"\r\n \r\n");
  files.Write("posts.csv", "id,by,at,body,of\n\"7\",\"1\",\"\",\"\",\"\"\n\n");
  files.Write("likes.tsv", "2\t7\n2\t\n");
  const std::vector<std::vector<int>> expected = {
      {2, 2, 0, 0, 0}, {1, 1, 0, 0, 0}, {2, 1, 0, 1, 0}, {2, 1, 0, 1, 0}};
  EXPECT_EQ(CountsOf(JsonOf(Import(kMapping), 0)), expected);
  EXPECT_EQ(Do({"name", "get", "handle/ann"}).at("user"), "1");
  EXPECT_FALSE(Do({"object", "get", "1/7"}).contains("ref_id"));
}

TEST_F(TablesTest, AFaultOfTheMappingOrOfAWholeFileWritesNothing) {
  files.Write("open.csv", "id\n1\n\"2\n3\n");
  files.Write("semi.csv", "id;name\n1;ann\n");
  const std::string users = "[[users]]\nfile = 'users.csv'\nuser = 'id'\n";
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"", "maps no table"},
      {"[[users]\n", "line 1"},
      {"[[user]]\n", "is not one of [[users]]"},
      {"[[users]]\nfile = 'users.csv'\n", "`user` is missing"},
      {users + "feilds = ['name']", "line 4: this section takes no key 'feilds'"},
      {users + "fields = ['email']", "no column 'email', only 'id', 'name'"},
      {"[[users]]\nfile = 'semi.csv'\nuser = 'id'", "set `separator`"},
      {users + "[[users]]\nfile = 'none.csv'\nuser = 'id'", "none.csv"},
      {users + "[[users]]\nfile = 'open.csv'\nuser = 'id'", "line 3: a quote is never closed"},
      {users + "[[objects]]\nfile = 'posts.csv'\ntype = 'photo'\nuser = 'by'\nitem = 'id'",
       "'photo'"}};
  for (const auto& [mapping, why] : cases) EXPECT_TRUE(Fails(Import(mapping), 1, why)) << mapping;
  EXPECT_TRUE(Fails(Import(users, {"--type", "friend"}), 2, "names their files"));
  EXPECT_EQ(Do({"status"}).at("users"), 0);
}

}  // namespace
}  // namespace kith::test
