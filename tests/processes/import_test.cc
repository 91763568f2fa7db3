// `kith import` and `kith export`.
#include <csignal>
#include <set>
#include <sstream>

#include "processes/command_fixture.h"

namespace kith::test {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::IsEmpty;

using Lines = std::multiset<std::string>;

Lines LinesOf(const std::string& text) {
  Lines lines;
  std::istringstream stream(text);
  for (std::string line; std::getline(stream, line);) lines.insert(line);
  return lines;
}

std::vector<int> CountsOf(const Json& report) {
  return {report.at("rows"),       report.at("users"),      report.at("edges"),
          report.at("duplicates"), report.at("self_loops"), report.at("rejected")};
}

class ImportTest : public WithServer {
 protected:
  static std::string Export(const DevServer& from, const Command& flags = {}) {
    const Outcome outcome = from.Kith(Join({"export"}, flags));
    EXPECT_EQ(outcome.status, 0) << outcome;
    return outcome.out;
  }

  std::string Generate(const Command& flags) {
    return files.Write("graph", RunKith(Join({"generate"}, flags)).out);
  }

  void ExpectSound() {
    Do({"settle"});
    EXPECT_THAT(Do({"verify"}).at("problems"), IsEmpty());
  }
};

// Each runs on an empty cluster, which is planned, and on one that has a user.
class EitherWayTest : public ImportTest, public ::testing::WithParamInterface<bool> {
 protected:
  void SetUp() override {
    ImportTest::SetUp();
    if (!planned()) AddUsers({"7"});
  }
  static bool planned() { return GetParam(); }
};

INSTANTIATE_TEST_SUITE_P(Import, EitherWayTest, ::testing::Bool(),
                         [](const auto& test) { return test.param ? "Planned" : "EdgeByEdge"; });

TEST_P(EitherWayTest, EveryRowIsAccountedFor) {
  const std::string file = files.Write("rows.csv",
                                       "\xEF\xBB\xBFsource,target,time\r\n"
                                       "007,7,1700000000\r\n"
                                       "\"Ann, Jr.\",9007199254740993,1700000001\r\n"
                                       "7,007,1700000002\r\n"
                                       "lonely\r\n"
                                       "solo,solo,1700000003\r\n"
                                       "18446744073709551616,7,1700000004\r\n");
  const Command import = {"import", file, "--type", "friend", "--json"};
  const std::vector<int> counts = {6, 6, 3, 1, 1, 1};
  EXPECT_EQ(CountsOf(JsonOf(server.Kith(Join(import, {"--dry-run"})), 1)), counts);
  EXPECT_EQ(Do({"user", "list"}).at("users").size(), planned() ? 0 : 1);

  const Outcome outcome = server.Kith(import);
  EXPECT_THAT(outcome.err, HasSubstr("line 5:"));
  EXPECT_EQ(CountsOf(JsonOf(outcome, 1)), counts);
  EXPECT_EQ(JsonOf(outcome, 1).at("planned"), planned());
  EXPECT_EQ(Do({"user", "list"}).at("users"),
            Json({"007", "18446744073709551616", "7", "9007199254740993", "Ann, Jr.", "solo"}));
  EXPECT_THAT(LinesOf(Export(server, {"--type", "friend"})),
              ElementsAre("007\t7\t1700000000000", "18446744073709551616\t7\t1700000004000",
                          "9007199254740993\tAnn, Jr.\t1700000001000"));
  ExpectSound();
}

TEST_P(EitherWayTest, ADryRunRejectsWhatTheRealRunDoes) {
  Do({"import", "-"}, planned() ? R"({"kind":"object_type","name":"photo"})"
                                : R"({"kind":"post","user":"7","item":5,"fields":{"text":"old"}})");
  const std::string file = files.Write("rows.jsonl", R"({"kind":"association_type","name":"sees"}
    {"kind":"post","user":"a","item":1,"fields":{"text":"first"}}
    {"kind":"post","user":"a","item":2,"type":"wrong"}
    {"kind":"post","user":"7","item":5,"fields":{"text":"new"}}
    {"kind":"post","user":"c"}
    {"kind":"edge","id1":"b","type":"sees","id2":"a","item2":1}
    {"kind":"edge","id1":"b","type":"sees","id2":"a","item2":2}
    {"kind":"edge","id1":"b","type":"sees","id2":"c","item2":1}
    {"kind":"edge","id1":"b","type":"sees","id2":"7","item2":5}
    {"kind":"edge","id1":"b","type":"sees","id2":"d","item2":9})");
  const Json dry = JsonOf(server.Kith({"import", file, "--json", "--dry-run"}), 1);
  const Json real = JsonOf(server.Kith({"import", file, "--json"}), 1);
  EXPECT_EQ(real.at("rejected"), planned() ? 3 : 4);
  EXPECT_EQ(CountsOf(dry), CountsOf(real));
  EXPECT_EQ(dry.at("rejected_by_cause"), real.at("rejected_by_cause"));
}

TEST_F(ImportTest, ADryRunKnowsTheLimitOnEdges) {
  std::string rows;
  for (int user = 0; user < 100'002; ++user) rows += fmt::format("hub u{}\n", user);
  const Outcome dry =
      server.Kith({"import", "-", "--type", "follows", "--json", "--dry-run"}, {.input = rows});
  EXPECT_EQ(JsonOf(dry, 1).at("rejected"), 2);
  EXPECT_THAT(dry.err, HasSubstr("2 rows like standard input: line 100001: user 'hub' would have"));
}

TEST_F(ImportTest, ADoubtfulFileIsShownAndWritesNothing) {
  const Outcome outcome =
      server.Kith({"import", "-", "--type", "follows"}, {.input = "7,ann,bo\n9,bo,cy\n"});
  EXPECT_TRUE(Fails(outcome, 1, "--columns 2,3\n  column  1  2    3\n  line 1  7  ann  bo\n"));
  EXPECT_THAT(Do({"user", "list"}).at("users"), IsEmpty());
}

TEST_F(ImportTest, SeveralFilesMayNameTheirTypes) {
  const Json report =
      Do({"import", files.Write("a.csv", ":START_ID,:END_ID,:TYPE\n7,7.0,KNOWS\n"),
          files.Write("b.csv", "7,8,FOLLOWS\n8,9,BLOCKS\n"), "--types", "KNOWS=friend,FOLLOWS"});
  EXPECT_EQ(report.at("skipped"), 1);
  EXPECT_THAT(report.at("warnings").dump(), HasSubstr("7 and 7.0"));
  EXPECT_EQ(Export(server, {"--type", "friend"}), "7\t7.0\t0\n");
  EXPECT_EQ(Export(server, {"--type", "follows"}), "7\t8\t0\n");
}

TEST_F(ImportTest, AnImportedAudienceEndsWithItsUser) {
  Do({"import", "-"}, R"({"kind":"edge","id1":"cy","id2":"bo","type":"follows"}
    {"kind":"post","user":"bo","audience":["cy"]})");
  EXPECT_EQ(Do({"feed", "cy"}).at("items").size(), 1);
  Do({"user", "rm", "cy"});
  AddUsers({"cy"});
  Do({"link", "follows", "cy", "bo"});
  EXPECT_THAT(Do({"feed", "cy"}).at("items"), IsEmpty());
}

TEST_F(ImportTest, FlagsTakeTimesAsFilesDo) {
  AddUsers({"gus"});
  for (const char* time : {"2025-03-04T09:00Z", "Tue Mar 04 2025 19:00:00 GMT+0100 (CET)",
                           "2025-03-05", "0000-00-00 00:00:00"}) {
    Do({"post", "gus", "hello", "--time", time});
  }
  EXPECT_EQ(
      Do({"feed", "gus", "--since", "2025-03-04", "--until", "2025-03-04"}).at("items").size(), 2);
  EXPECT_THAT(server.Kith({"post", "gus", "hi", "--time", "1700000000"}).err,
              HasSubstr("looks like seconds"));
}

TEST_P(EitherWayTest, AnInverseTypeIsTheSameEdgesReversed) {
  EXPECT_EQ(Do({"import", "-", "--type", "followed_by"}, "a b\nb a\na c\n").at("edges"), 3);
  EXPECT_THAT(LinesOf(Export(server, {"--type", "follows"})),
              ElementsAre("a\tb\t0", "b\ta\t0", "c\ta\t0"));
  EXPECT_EQ(Do({"count", "followed_by", "a"}).at("count"), 2);
  ExpectSound();
}

TEST_P(EitherWayTest, ASecondRunChangesNothing) {
  const Command import = {"import", Generate({"--users", "300"}), "--type", "friend"};
  const Json first = Do(import);
  EXPECT_EQ(first.at("edges_added"), first.at("edges"));
  const std::string before = Export(server);
  const Json second = Do(import);
  EXPECT_EQ(CountsOf(second), CountsOf(first));
  EXPECT_EQ(second.at("edges_added"), 0);
  EXPECT_TRUE(Export(server) == before);
}

TEST_P(EitherWayTest, AnInterruptedRunIsFinishedByTheNext) {
  const Command import = {"import",   Generate({"--users", planned() ? "8000" : "800"}),
                          "--type",   "friend",
                          "--effort", "0"};
  // The write-ahead logs show that the import is under way, even while its users are invisible.
  const auto log_bytes = [&] {
    size_t bytes = 0;
    for (const auto& file : std::filesystem::recursive_directory_iterator(server.directory())) {
      std::error_code gone;
      const size_t size = file.path().extension() == ".log" ? file.file_size(gone) : 0;
      if (!gone) bytes += size;
    }
    return bytes;
  };
  for (const bool server_dies : {false, true}) {
    const size_t before = log_bytes();
    Process run(KithCommand(server.address(), import));
    ASSERT_TRUE(Eventually([&] { return log_bytes() > before + 100'000 || !run.Running(); }));
    if (server_dies) server.Stop(SIGKILL);
    run.Stop(SIGKILL);
    if (server_dies) {
      ASSERT_TRUE(server.Start());
    }
  }
  const Json report = Do(import);
  ExpectSound();
  EXPECT_EQ(Do({"status"}).at("users"), report.at("users"));
  EXPECT_EQ(LinesOf(Export(server, {"--type", "friend"})).size(), report.at("edges"));
}

TEST_F(ImportTest, TheLiveOverheadIsThePlans) {
  struct Case {
    std::string cluster_policy;
    Command import_flags;
    std::string planned_policy;
    bool directed;
  };
  for (const Case& test : std::vector<Case>{{"online", {}, "refined", false},
                                            {"refined", {"--policy", "online"}, "online", true},
                                            {"metis", {}, "metis", true},
                                            {"social-hash", {}, "social-hash", false}}) {
    const Command settings = {"--shards", "6", "--replicas", "1", "--seed", "9"};
    const Command direction = test.directed ? Command{"--directed"} : Command{};
    const std::string graph = Generate(Join({"--users", "1000"}, direction));
    const Command file = {graph, "--effort", "0.1", "--json"};
    const Json plan = JsonOf(RunKith(
        Join(Join({"plan", "--policy", test.planned_policy}, file), Join(settings, direction))));

    DevServer live(Join(settings, {"--policy", test.cluster_policy}));
    ASSERT_TRUE(live.Start());
    const Command import = Join({"import", "--type", test.directed ? "follows" : "friend"}, file);
    EXPECT_TRUE(Fails(live.Kith(Join(import, {"--policy", "hash"})), 2, "does not suit"));
    const Json report = JsonOf(live.Kith(Join(import, test.import_flags)));
    EXPECT_EQ(report.at("policy"), test.planned_policy);
    EXPECT_EQ(report.at("replication_overhead"), plan.at("replication_overhead"));
    JsonOf(live.Kith({"settle", "--json"}));
    const Json status = JsonOf(live.Kith({"status", "--json"}));
    for (const char* key : {"replication_overhead", "master_imbalance", "work_imbalance"}) {
      EXPECT_NEAR(status.at(key), plan.at(key), 1e-9) << test.planned_policy << ' ' << key;
    }
  }
}

TEST_F(ImportTest, AListLongerThanAPageIsWhole) {
  constexpr int kFans = 6500;
  std::string rows;
  for (int fan = 0; fan < kFans; ++fan) rows += fmt::format("star {}\n", fan);
  Do({"schema", "add-association", "knows"});
  Do({"import", "-", "--type", "knows"}, rows);
  EXPECT_EQ(Do({"count", "knows", "star"}).at("count"), kFans);
  EXPECT_EQ(LinesOf(Export(server, {"--type", "knows"})).size(), kFans);
  EXPECT_EQ(Do({"import", "-", "--type", "knows"}, rows).at("edges_added"), 0);
}

TEST_F(ImportTest, AFileThatCannotBeUsedWritesNothing) {
  const std::string graph = Generate({"--users", "3000"});
  const std::string archive = RunProgram({"gzip", "-c", graph}).out;
  const std::string cut = files.Write("cut.gz", archive.substr(0, archive.size() - 100));
  EXPECT_TRUE(Fails(server.Kith({"import", cut, "--type", "friend"}), 1, "cut.gz"));
  EXPECT_TRUE(Fails(server.Kith({"import", graph + "2", "--type", "friend"}), 1, graph + "2"));
  EXPECT_TRUE(Fails(server.Kith({"import", graph, "--type", "enemy"}), 1, "'enemy'"));
  EXPECT_TRUE(Fails(server.Kith({"import", graph}), 2, "--type"));
  const std::string clash = R"({"kind":"user","id":"ann"}
{"kind":"association_type","name":"friend"})";
  EXPECT_TRUE(Fails(server.Kith({"import", "-"}, {.input = clash}), 1, "line 2"));
  EXPECT_THAT(Do({"user", "list"}).at("users"), IsEmpty());
}

TEST_F(ImportTest, TsvRoundTrip) {
  for (const std::string id : {"#hash", "\"quoted\"", " padded ", "source", "a,b"}) {
    Do({"link", "follows", id, "target", "--create-users", "--time", std::to_string(id.size())});
  }
  const std::string edges = Export(server, {"--type", "follows"});
  EXPECT_EQ(LinesOf(edges).size(), 5);
  DevServer copy;
  ASSERT_TRUE(copy.Start());
  JsonOf(copy.Kith({"import", "-", "--type", "follows", "--json"}, {.input = edges}));
  EXPECT_EQ(Export(copy, {"--type", "follows"}), edges);
  EXPECT_EQ(Do({"export", "--type", "follows"}).at("records").size(), 5);
}

TEST_F(ImportTest, JsonLinesRoundTripLosesNothing) {
  Do({"schema", "add-object", "photo"});
  Do({"schema", "add-association", "likes", "--inverse", "liked_by"});
  Do({"schema", "add-association", "boss", "--inverse", "aide", "--local"});
  Do({"schema", "add-association", "blocks"});
  Do({"user", "add", "ann", "name=Ann"});
  AddUsers({"bob", "loner"});
  const std::string blob = "blob=" + files.Write("blob", std::string("\xff\0\n", 3));
  const std::string photo = Do({"object", "add", "bob", "photo", "--field-file", blob}).at("id");
  const std::string post = Do({"post", "ann", "line\nbreak", "--audience", "bob"}).at("id");
  Do({"object", "increment", post, "views"});
  Do({"post", "bob", "", "--ref", post, "--visible-to", "follows"});
  Do({"user", "update", "loner", "--audience", "ann", "--visible-to", "aide"});
  Do({"link", "likes", "ann", photo, "--to-object"});
  Do({"link", "friend", "bob", "ann", "since=school"});
  for (const std::string type : {"follows", "aide", "blocks"}) Do({"link", type, "ann", "bob"});
  for (const std::string type : {"follows", "friend"}) Do({"link", type, "ann", "ann"});
  EXPECT_TRUE(Fails(server.Kith({"export", "--type", "liked_by"}), 1, "--format jsonl"));

  const std::string file = files.path() / "all.jsonl";
  EXPECT_EQ(Do({"export", "--out", file}),
            Json({{"users", 3}, {"objects", 3}, {"associations", 7}}));
  DevServer copy;
  ASSERT_TRUE(copy.Start());
  EXPECT_EQ(JsonOf(copy.Kith({"import", file, "--json"})).at("edges_added"), 7);
  const Json again = JsonOf(copy.Kith({"import", file, "--json"}));
  EXPECT_EQ(again.at("edges_added"), 0);
  EXPECT_EQ(again.at("objects_added"), 0);
  EXPECT_EQ(LinesOf(Export(copy)), LinesOf(Export(server)));
  EXPECT_EQ(JsonOf(copy.Kith({"object", "get", photo, "--json"})), Do({"object", "get", photo}));
  EXPECT_NE(JsonOf(copy.Kith({"post", "ann", "new", "--json"})).at("id"), post);
  EXPECT_THAT(JsonOf(copy.Kith({"verify", "--json"})).at("problems"), IsEmpty());
}

TEST_F(ImportTest, RecordsComeInAnyOrderAndRefusedOnesAreListed) {
  const std::string lines = R"({"kind":"association_type","name":"likes"}
{"kind":"association","id1":"ann","type":"likes","id2":"bob","item2":5}
{"kind":"association","id1":"ann","type":"likes","id2":"bob","item2":999}
{"kind":"object","user":"bob","type":"post","fields":{"text":"unnumbered"}}
{"kind":"object","user":"bob","item":5,"type":"post","time":1700000000000}
{"kind":"object","user":"bob","type":"poem"}
)";
  for (int run = 0; run < 2; ++run) {
    const Outcome outcome = server.Kith({"import", "-", "--json"}, {.input = lines});
    EXPECT_THAT(CountsOf(JsonOf(outcome, 1)), ElementsAre(6, 2, 1, 0, 0, 2));
    EXPECT_THAT(outcome.err, HasSubstr("line 3:"));
    EXPECT_THAT(outcome.err, HasSubstr("line 6:"));
    EXPECT_EQ(Do({"object", "count", "bob", "post"}).at("count"), 2);
    EXPECT_EQ(Do({"count", "likes", "ann"}).at("count"), 1);
  }
}

}  // namespace
}  // namespace kith::test
