// The `kith` command against real servers.
#include <csignal>
#include <fstream>
#include <map>

#include "processes/command_fixture.h"

namespace kith::test {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;
using ::testing::Not;

using CommandTest = WithServer;

TEST(CommandLineTest, WrongUsageExitsWithTwoAndNamesTheCause) {
  const std::vector<std::pair<Command, std::string>> cases = {
      {{}, "a command is needed"},
      {{"fead", "ann"}, "unknown command 'fead'"},
      {{"user"}, "kith user --help"},
      {{"feed"}, "USER is required"},
      {{"feed", "ann", "bob"}, "unexpected argument 'bob'"},
      {{"feed", "ann", "--limt", "3"}, "unknown option '--limt'"},
      {{"feed", "ann", "--limit", "-1"}, "--limit must be"},
      {{"feed", "ann", "--limit", "0"}, "--limit must be"},
      {{"post", "ann", "hi", "--time", "noon"}, "--time must be"},
      {{"user", "add", "ann", "name"}, "NAME=VALUE"},
      {{"settle", "--timeout", "nan"}, "--timeout must be"},
      {{"rebalance", "--rate", "fast"}, "--rate must be"},
      {{"status", "--addr", "nowhere"}, "--addr"},
      {{"plan", "-", "--shards", "2", "--replicas", "2"}, "below the number of shards"},
      {{"plan", "-", "--shards", "2", "--policy", "best"}, "unknown policy"},
  };
  const std::string unused = "KITH_ADDR=" + FreeAddress();
  for (const auto& [arguments, why] : cases) {
    EXPECT_TRUE(Fails(RunKith(arguments, {.environment = {unused}}), 2, why));
  }
}

TEST(CommandLineTest, HelpListsCommandsAndFlags) {
  EXPECT_THAT(RunKith({"--help"}).out, HasSubstr("rebalance"));
  const Outcome help = RunKith({"object", "update", "--help"});
  EXPECT_EQ(help.status, 0);
  EXPECT_THAT(help.out, HasSubstr("kith object update"));
  EXPECT_THAT(help.out, HasSubstr("--if-version"));
}

TEST(CommandLineTest, AnAbsentClusterIsNamed) {
  const std::string address = FreeAddress();
  EXPECT_TRUE(Fails(RunKith({"settle"}, {.environment = {"KITH_ADDR=" + address}}), 1, address));
}

TEST_F(CommandTest, BadNamesGetClearErrors) {
  AddUsers({"ann"});
  EXPECT_TRUE(Fails(server.Kith({"feed", "nobody"}), 1, "'nobody'"));
  EXPECT_TRUE(Fails(server.Kith({"where", "nobody"}), 1, "'nobody'"));
  EXPECT_TRUE(Fails(server.Kith({"link", "friend", "ann", "nobody"}), 1, "'nobody'"));
  EXPECT_TRUE(Fails(server.Kith({"link", "friend", "ann", "bob/7"}), 1, "--to-object"));
  EXPECT_TRUE(Fails(server.Kith({"count", "enemy", "ann"}), 1, "unknown association type 'enemy'"));
  EXPECT_TRUE(Fails(server.Kith({"export", "--type", "enemy"}), 1, "unknown association type"));
  EXPECT_TRUE(Fails(server.Kith({"object", "add", "ann", "poem"}), 1, "unknown object type"));
  EXPECT_TRUE(Fails(server.Kith({"user", "add", "ann"}), 1, "exists"));
  EXPECT_TRUE(Fails(server.Kith({"move", "ann", "9"}), 1, "shard"));
  EXPECT_TRUE(Fails(server.Kith({"feed", "ann", "--cursor", "junk"}), 1, "cursor"));
  for (const std::string& id : Strings{"", "a\tb", "\xff", std::string(129, 'x')}) {
    EXPECT_TRUE(Fails(server.Kith({"user", "add", id}), 1, "user id"));
  }
}

TEST_F(CommandTest, AServerThatCannotStartSaysWhy) {
  const auto dev = [](const std::string& directory, const std::string& address,
                      const Command& flags) {
    return RunProgram(
        Join({Program("kithd"), "dev", "--dir", directory, "--listen", address}, flags));
  };
  const std::string other = files.path() / "other";
  EXPECT_TRUE(Fails(dev(other, server.address(), {}), 1, "already in use"));
  EXPECT_TRUE(Fails(dev(server.directory(), FreeAddress(), {}), 1, "in use"));
  EXPECT_TRUE(Fails(dev(other, FreeAddress(), {"--shards", "2", "--replicas", "2"}), 1, "below"));
  EXPECT_EQ(server.Stop(SIGTERM).status, 0);
  EXPECT_TRUE(Fails(dev(server.directory(), FreeAddress(), {"--replicas", "2"}), 1, "replicas"));
}

TEST_F(CommandTest, IdsAreKeptExactlyAsGiven) {
  Strings ids = {"007", "7",   "-5",    "-x",     "9007199254740993", "18446744073709551616",
                 "a/b", "a/7", "[a,b]", "status", "Ann, Jr.",         "++",
                 "{}",  "Zoë", "--json"};
  AddUsers({"hub"});
  for (const std::string& id : ids) {
    const Command escape = id == "--json" ? Command{"--"} : Command{};
    Do(Join(Join({"link", "--create-users", "follows", "hub"}, escape), {id}));
    const std::string post = Do(Join(Join({"post"}, escape), {id, id})).at("id");
    const Json object = Do({"object", "get", "--", post});
    EXPECT_EQ(object.at("user"), id);
    EXPECT_EQ(object.at("text"), id);
  }
  std::ranges::sort(ids);
  Strings authors = Column(Do({"feed", "hub", "--critical"}).at("items"), "user");
  std::ranges::sort(authors);
  EXPECT_EQ(authors, ids);
}

TEST_F(CommandTest, UsersTextIsPrintableInTablesAndExactInJson) {
  AddUsers({"ann"});
  const std::string text = "a\x1b[2J\nb\t\"c\"";
  const std::string blob = files.Write("blob", std::string("\xff\0", 2));
  Do({"post", "ann", text, "--field-file", "blob=" + blob});
  const Json post = Do({"feed", "ann"}).at("items").at(0);
  EXPECT_EQ(post.at("text"), text);
  EXPECT_EQ(post.at("fields").at("blob").at("base64"), "/wA=");
  const std::string table = server.Kith({"object", "list", "ann", "post"}).out;
  EXPECT_THAT(table, Not(HasSubstr("\x1b")));
  EXPECT_EQ(std::ranges::count(table, '\n'), 2) << table;
}

TEST_F(CommandTest, Objects) {
  Do({"user", "add", "ann", "name=Ann", "town=Oslo"});
  EXPECT_EQ(Do({"user", "add", "ann", "--if-missing"}).at("created"), false);
  Do({"user", "update", "ann", "name=Anna", "--remove", "town"});
  EXPECT_EQ(Do({"user", "get", "ann"}).at("fields"), Json({{"name", "Anna"}}));

  Do({"schema", "add-object", "photo"});
  const Command add = {"object", "add", "ann", "photo", "a=1", "b=x=y", "--time", "10"};
  const std::string old_id = Do(Join(add, {"--request-id", "r"})).at("id");
  EXPECT_EQ(Do(Join(add, {"--request-id", "r"})).at("id"), old_id);
  const std::string new_id = Do({"object", "add", "ann", "photo", "--time", "20"}).at("id");
  EXPECT_EQ(Do({"object", "count", "ann", "photo"}).at("count"), 2);
  EXPECT_EQ(Do({"object", "get", old_id, "--fields", "b"}).at("fields"), Json({{"b", "x=y"}}));
  EXPECT_EQ(Do({"object", "increment", old_id, "a", "-3"}).at("value"), -2);
  EXPECT_TRUE(Fails(server.Kith({"object", "rm", old_id, "--if-version", "1"}), 1, "version"));
  EXPECT_THAT(Column(Do({"object", "list", "ann", "photo"}).at("objects"), "id"),
              ElementsAre(new_id, old_id));
  EXPECT_THAT(Column(Do({"object", "list", "ann", "photo", "--until", "15"}).at("objects"), "id"),
              ElementsAre(old_id));
  Do({"object", "rm", old_id, "--if-version", "2"});
  EXPECT_THAT(Column(Do({"object", "get-many", old_id, new_id, "ann"}).at("objects"), "id"),
              ElementsAre(new_id, "ann/0"));
}

TEST_F(CommandTest, Associations) {
  for (const std::string other : {"1", "2", "3"}) {
    Do({"link", "follows", "ann", other, "n=" + other, "--time", other, "--create-users"});
  }
  const auto list = [&](const Command& flags) {
    return Column(Do(Join({"association", "list", "follows", "ann"}, flags)).at("associations"),
                  "id2");
  };
  EXPECT_THAT(list({}), ElementsAre("3", "2", "1"));
  EXPECT_THAT(list({"--position", "1", "--limit", "1"}), ElementsAre("2"));
  EXPECT_THAT(list({"--since", "1", "--until", "2"}), ElementsAre("2", "1"));
  const std::string cursor =
      Do({"association", "list", "follows", "ann", "--limit", "2"}).at("cursor");
  EXPECT_THAT(list({"--cursor", cursor}), ElementsAre("1"));

  Do({"retype", "follows", "ann", "2", "friend"});
  EXPECT_EQ(Do({"unlink", "follows", "ann", "3"}).at("deleted"), true);
  EXPECT_EQ(Do({"unlink", "follows", "ann", "3"}).at("deleted"), false);
  EXPECT_EQ(Do({"count", "follows", "ann"}).at("count"), 1);
  const Json found = Do({"association", "get", "friend", "2", "1", "ann"}).at("associations");
  ASSERT_THAT(Column(found, "id2"), ElementsAre("ann"));
  EXPECT_EQ(found.at(0).at("fields"), Json({{"n", "2"}}));
}

TEST_F(CommandTest, ABatchIsAllOrNothing) {
  AddUsers({"ann"});
  const std::string writes = "# Two writes.\npost ann 'it is \"so\"'\r\n\nobject increment ann n\n";
  EXPECT_TRUE(Fails(server.Kith({"batch", "ann"}, {.input = writes + "user rm ann"}), 1, "line 5"));
  EXPECT_EQ(server.Kith({"batch", "ann"}, {.input = writes + "object rm ann/99"}).status, 1);
  EXPECT_THAT(Do({"feed", "ann"}).at("items"), IsEmpty());

  EXPECT_EQ(Do({"batch", "ann"}, writes).at("results").at(1).at("value"), 1);
  EXPECT_THAT(Column(Do({"feed", "ann"}).at("items"), "text"), ElementsAre("it is \"so\""));
}

TEST_F(CommandTest, Queries) {
  Do({"import", "-", "--type", "friend"}, "ann bob\nann cyd\nbob dee\ncyd dee\n");
  Do({"link", "follows", "ann", "dee"});
  Do({"post", "ann", "own", "--time", "1"});
  Do({"post", "bob", "friend's", "--time", "2"});
  Do({"post", "dee", "followed", "--time", "3"});
  const std::string secret =
      Do({"post", "cyd", "secret", "--time", "4", "--audience", "dee"}).at("id");
  Do({"settle"});
  const auto feed = [&](const Command& flags) {
    return Column(Do(Join({"feed", "ann"}, flags)).at("items"), "text");
  };
  EXPECT_THAT(feed({}), ElementsAre("followed", "friend's", "own"));
  EXPECT_THAT(feed({"--edge-types", "friend", "--exclude-own"}), ElementsAre("friend's"));
  Do({"object", "update", secret, "--public"});
  EXPECT_THAT(feed({"--since", "3", "--critical"}), ElementsAre("secret", "followed"));

  EXPECT_THAT(Column(Do({"neighbours", "ann"}).at("neighbours"), "user"),
              ElementsAre("bob", "cyd"));
  EXPECT_EQ(Do({"mutual", "ann", "dee"}).at("users"), Json::array({"bob", "cyd"}));
  EXPECT_THAT(Column(Do({"suggest", "bob"}).at("suggestions"), "user"), ElementsAre("cyd"));
}

TEST_F(CommandTest, ShowsAWholePageAsItsViewerSeesIt) {
  AddUsers({"ann", "bob", "cyd", "dee"});
  Do({"schema", "add-association", "likes", "--inverse", "liked_by"});
  Do({"schema", "add-association", "reply_to", "--inverse", "replies"});
  Do({"schema", "add-association", "mutes"});
  Do({"user", "update", "bob", "name=Bob"});
  for (const char* user : {"bob", "cyd"}) Do({"link", "follows", "ann", user});
  Do({"link", "follows", "bob", "dee"});
  Do({"link", "mutes", "ann", "cyd"});
  const std::string far = Do({"post", "dee", "far", "--time", "1"}).at("id");
  const std::string near =
      Do({"post", "bob", "near", "lang=en", "--time", "2", "--visible-to", "follows"}).at("id");
  Do({"post", "bob", "", "--ref", far, "--time", "3"});
  Do({"post", "cyd", "muted", "--time", "4"});
  Do({"link", "likes", "ann", near, "--to-object"});
  Do({"link", "reply_to", near, far, "--from-object", "--to-object"});
  Do({"settle"});

  const Json page =
      Do({"feed", "ann", "--hide", "mutes", "--with-author", "--with-ref", "--counts",
          "liked_by,replies", "--viewer-edges", "likes", "--author-edges", "follows,followed_by"})
          .at("items");
  ASSERT_THAT(Column(page, "text"), ElementsAre("", "near"));
  EXPECT_EQ(page[0].at("ref").at("text"), "far");
  EXPECT_EQ(page[0].at("ref").at("counts").at("replies"), 1);
  EXPECT_EQ(page[1].at("author").at("fields").at("name"), "Bob");
  EXPECT_EQ(page[1].at("counts"), Json({{"liked_by", 1}, {"replies", 0}}));
  EXPECT_EQ(page[1].at("viewer_edges"), Json::array({"likes"}));
  EXPECT_EQ(page[1].at("author_edges"), Json::array({"follows"}));

  const auto feed = [&](const Command& flags) {
    return Column(Do(Join({"feed", "ann"}, flags)).at("items"), "text");
  };
  EXPECT_THAT(feed({"--where", "lang=en", "--where", "lang=fr"}), ElementsAre("near"));
  EXPECT_THAT(feed({"--without", "lang"}), ElementsAre("muted", ""));
  EXPECT_THAT(feed({"--rank-counts", "liked_by=2"}), ElementsAre("near", "muted", ""));
  EXPECT_THAT(Column(Do({"object", "list", "bob", "post", "--oldest-first"}).at("objects"), "text"),
              ElementsAre("near", ""));
  EXPECT_EQ(Do({"object", "count", "bob", "post", "--visitor"}).at("count"), 1);
  EXPECT_EQ(Do({"count", "follows", "ann", "--at-most", "1"}).at("capped"), true);
  EXPECT_THAT(Column(Do({"thread", far, "reply_to", "--viewer", "ann"}).at("replies"), "parent"),
              ElementsAre(far));
  EXPECT_THAT(Column(Do({"known-followers", "ann", "dee"}).at("followers"), "user"),
              ElementsAre("bob"));
  EXPECT_TRUE(Fails(server.Kith({"object", "get", near, "--viewer", "cyd"}), 1, "no such object"));
  EXPECT_TRUE(Fails(server.Kith({"object", "get", near, "--hide", "mutes"}), 2, "needs --viewer"));
  EXPECT_TRUE(Fails(server.Kith({"feed", "ann", "--counts", "loves"}), 1, "loves"));
  Do({"object", "update", near, "--public"});
  EXPECT_EQ(Do({"object", "get", near, "--viewer", "cyd", "--critical"}).at("text"), "near");
}

TEST_F(CommandTest, MovesDrainsAndRebalances) {
  Do({"import", "-", "--type", "friend"}, RunKith({"generate", "--users", "200"}).out);
  const int target = (Do({"where", "0"}).at("master").get<int>() + 1) % 4;
  EXPECT_EQ(Do({"move", "0", std::to_string(target)}).at("master"), target);

  const auto shard = [&] { return Do({"status"}).at("shards").at(3); };
  EXPECT_GT(Do({"shard", "drain", "3", "--dry-run"}).at("masters_to_move"), 0);
  EXPECT_EQ(shard().at("state"), "up");
  Do({"shard", "drain", "3", "--rate", "8M"});
  EXPECT_EQ(shard().at("state"), "drained");
  EXPECT_EQ(shard().at("masters"), 0);
  EXPECT_EQ(Do({"status"}).at("move_bytes_per_second"), 8 << 20);
  Do({"rebalance"});
  Do({"rebalance", "--cancel"});
  EXPECT_EQ(Do({"accept-loss", "--dry-run"}).at("emptied"), 0);
  Do({"settle"});
  EXPECT_THAT(Do({"verify"}).at("problems"), IsEmpty());
}

TEST_F(CommandTest, AnyOfSeveralAddressesWillDo) {
  const std::string addresses = "KITH_ADDR=" + FreeAddress() + "," + server.address();
  EXPECT_EQ(JsonOf(RunKith({"status", "--json"}, {.environment = {addresses}})).at("healthy"),
            true);
}

class LocalClusterTest : public ::testing::Test {
 protected:
  using Pids = std::map<std::string, pid_t>;

  void TearDown() override { Cluster({"down"}); }

  Outcome Cluster(const Command& arguments) const {
    return RunKith(Join(Join({"cluster"}, arguments), {"--dir", directory, "--json"}));
  }

  static Pids PidsOf(const Outcome& outcome) {
    Pids pids;
    const Json report = JsonOf(outcome);
    for (const Json& process : report.at("processes")) {
      pids[process.at("role").get<std::string>() + process.at("id").dump()] = process.at("pid");
    }
    return pids;
  }

  Json Do(const Command& arguments) const {
    return JsonOf(RunProgram(KithCommand(address, Join(arguments, {"--json"}))));
  }

  const TempDir temp;
  const std::string directory = temp.path() / "a cluster";
  const std::string address = FreeAddress();
};

TEST_F(LocalClusterTest, RestartsOnlyWhatHasDiedAndKeepsTheData) {
  Pids before = PidsOf(
      Cluster({"up", "--shards", "2", "--replicas", "1", "--zones", "2", "--listen", address}));
  ASSERT_EQ(before.size(), 5);
  EXPECT_THAT(Column(Do({"status"}).at("shards"), "zone"), ElementsAre("zone-0", "zone-1"));
  Do({"link", "friend", "ann", "bob", "--create-users"});
  EXPECT_TRUE(Fails(Cluster({"up", "--replicas", "0"}), 1, "--replicas 1"));

  ASSERT_EQ(kill(before.at("shard1"), SIGKILL), 0);
  Pids after = PidsOf(Cluster({"up", "--shards", "3"}));
  EXPECT_EQ(after, PidsOf(Cluster({"ps"})));
  EXPECT_NE(after.at("shard1"), before.at("shard1"));
  before["shard1"] = after.at("shard1");
  before["shard2"] = after.at("shard2");
  EXPECT_EQ(after, before);

  EXPECT_THAT(PidsOf(Cluster({"down"})), IsEmpty());
  EXPECT_EQ(PidsOf(Cluster({"up"})).size(), 6);
  EXPECT_EQ(Do({"count", "friend", "bob"}).at("count"), 1);
}

TEST_F(LocalClusterTest, LeavesAlonePidsThatAreNowAnothers) {
  Process bystander({"sleep", "600"});
  std::filesystem::create_directory(directory);
  std::ofstream(directory + "/cluster")
      << "kith cluster 1\nshard 0 0 \"" << address << "\" " << bystander.pid() << " \"old/1\"\n";
  EXPECT_THAT(PidsOf(Cluster({"ps"})), IsEmpty());
  EXPECT_EQ(Cluster({"down"}).status, 0);
  EXPECT_TRUE(bystander.Running());
}

TEST_F(LocalClusterTest, AFailedStartLeavesNothingRunning) {
  EXPECT_TRUE(Fails(Cluster({"ps"}), 1, "no cluster"));
  EXPECT_TRUE(Fails(Cluster({"up", "--shards", "2", "--replicas", "2"}), 2, "below"));
  DevServer occupant;
  ASSERT_TRUE(occupant.Start());
  EXPECT_TRUE(Fails(Cluster({"up", "--listen", occupant.address()}), 1, "already in use"));
  EXPECT_TRUE(Fails(Cluster({"up", "--listen", address, "--cache-mb", "0"}), 1, "--cache-mb"));
  EXPECT_THAT(PidsOf(Cluster({"ps"})), IsEmpty());
}

}  // namespace
}  // namespace kith::test
