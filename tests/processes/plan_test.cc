// `kith plan`, and the script that repeats the papers' experiments with it.
#include <fstream>
#include <map>
#include <sstream>

#include "processes/command_fixture.h"

namespace kith::test {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::Not;

class PlanCommandTest : public ::testing::Test {
 protected:
  Json Plan(const Command& flags) const {
    return JsonOf(RunKith(Join({"plan", graph, "--json", "--effort", "0.02"}, flags)));
  }

  // The masters on each shard, and all copies on each, from an --out file.
  static std::pair<std::map<int, int>, std::map<int, int>> Tally(const std::string& path) {
    std::map<int, int> masters;
    std::map<int, int> copies;
    std::ifstream placement(path);
    for (std::string line; std::getline(placement, line);) {
      std::ranges::replace(line, ',', ' ');
      std::istringstream shards(line.substr(line.find('\t')));
      int shard = 0;
      shards >> shard;
      ++masters[shard];
      for (++copies[shard]; shards >> shard;) ++copies[shard];
    }
    return {masters, copies};
  }

  static std::string Contents(const std::string& path) { return RunProgram({"cat", path}).out; }

  TempDir files;
  const std::string edges = RunKith({"generate", "--users", "500", "--degree", "8"}).out;
  const std::string graph = files.Write("<b>&graph", edges);
  const std::string out = files.path() / "placement";
};

TEST_F(PlanCommandTest, TheWrittenPlacementIsLocalAndMatchesTheReport) {
  const Json plan = JsonOf(RunKith(
      {"plan", "-", "--shards", "5", "--replicas", "1", "--out", out, "--json"}, {.input = edges}));

  std::map<std::string, char> master;
  std::map<std::string, std::string> replicas;
  double copies = 0;
  std::ifstream placement(out);
  for (std::string user; placement >> user;) {
    placement >> master[user] >> replicas[user];
    copies += 1 + std::ranges::count(replicas[user], ',');
  }
  EXPECT_EQ(master.size(), 500);
  EXPECT_EQ(plan.at("users"), 500);
  EXPECT_NEAR(plan.at("replication_overhead"), copies / 500, 1e-9);
  int fullest = 0;
  for (const auto& [shard, held] : Tally(out).second) fullest = std::max(fullest, held);
  EXPECT_EQ(plan.at("fullest_shard_copies"), fullest);
  std::istringstream rows(edges);
  for (std::string a, b; rows >> a >> b;) {
    EXPECT_THAT(master[a] + replicas[a], ::testing::Contains(master[b]));
    EXPECT_THAT(master[b] + replicas[b], ::testing::Contains(master[a]));
  }
}

TEST_F(PlanCommandTest, EveryPolicyFollowsWeights) {
  for (const std::string policy :
       {"online", "paper", "refined", "metis", "modularity", "social-hash", "hash", "full"}) {
    Plan({"--shards", "3", "--weights", "1,3,1", "--policy", policy, "--out", out});
    const bool capped = policy != "paper" && policy != "hash" && policy != "full";
    EXPECT_NEAR(Tally(out).first[1], 300, capped ? 10 : 90) << policy;
  }
}

TEST_F(PlanCommandTest, AComparisonHasTheFiguresOfSingleRuns) {
  const Json all = Plan({"--shards", "8,4", "--replicas", "0,2", "--policy", "all"});
  ASSERT_EQ(all.at("plans").size(), 2 * 2 * 8);
  const Json single = Plan({"--shards", "4", "--replicas", "2", "--policy", "refined"});
  for (const auto& [key, value] : all.at("plans").at(17).items()) {
    EXPECT_TRUE(key == "seconds" || key == "memory_bytes" || single.at(key) == value) << key;
  }
  EXPECT_THAT(RunKith({"plan", graph, "--shards", "4,8"}).out, HasSubstr("FULLEST SHARD COPIES"));
}

TEST_F(PlanCommandTest, TheReportStandsAloneAndEscapesTheFileName) {
  const std::string page = files.path() / "report.html";
  for (const std::string shards : {"4", "2,4,8"}) {
    Plan({"--shards", shards, "--policy", "online,social-hash", "--html", page});
    const std::string html = Contents(page);
    EXPECT_THAT(html, HasSubstr("&lt;b&gt;&amp;graph"));
    EXPECT_THAT(html, HasSubstr("<svg"));
    EXPECT_THAT(html, HasSubstr("With 4 shards and K=0, online reads every feed from one shard"));
    for (const char* absent : {"<b>", "<script", "src=", "href=", "nan", "inf"}) {
      EXPECT_THAT(html, Not(HasSubstr(absent)));
    }
  }
}

TEST_F(PlanCommandTest, TheSmallestGraphsGetWholeReports) {
  for (const std::string rows : {"a a\n", "a b\n"}) {
    const Outcome outcome = RunKith({"plan", "-", "--shards", "1,2", "--policy", "all", "--study",
                                     "moves,resize,refresh,cache", "--html", "-"},
                                    {.input = rows});
    EXPECT_EQ(outcome.status, 0) << outcome;
    EXPECT_THAT(outcome.out, ::testing::EndsWith("</html>\n"));
    EXPECT_THAT(outcome.out, Not(HasSubstr("nan")));
  }
}

TEST_F(PlanCommandTest, SocialHashFitsAQueryLog) {
  std::string log = "# users that no edge brings together\nstranger\n";
  for (int user = 0; user < 100; ++user) {
    log += fmt::format("{} {},{}\r\n", user, user + 150, user + 300);
  }
  const Json plans =
      Plan({"--shards", "4", "--policy", "social-hash,metis", "--queries", files.Write("log", log)})
          .at("plans");
  EXPECT_LT(plans.at(0).at("query_fanout"), 1.1);
  EXPECT_GT(plans.at(1).at("query_fanout"), 1.5);
  EXPECT_TRUE(Fails(RunKith({"plan", graph, "--shards", "4", "--queries", "-"}, {.input = "x y"}),
                    1, "names no user"));
}

TEST_F(PlanCommandTest, WrongUsageNamesTheCause) {
  const std::vector<std::pair<Command, std::string>> cases = {
      {{"4,,8"}, "--shards must be"},
      {{"2,4", "--replicas", "2"}, "below the number of shards"},
      {{"2,4", "--out", out}, "--out needs one"},
      {{"2", "--weights", "1,2,3"}, "3 weights were given for 2"},
      {{"2", "--weights", "1,0"}, "a weight must be"},
      {{"8", "--policy", "social-hash", "--groups", "4"}, "cannot fill 8 shards"},
      {{"2", "--study", "all"}, "unknown study"},
      {{"2", "--study", "moves", "--policy", "metis"}, "follows events"},
      {{"600", "--study", "resize"}, "at most 512"},
      {{"2", "--html", graph}, "overwrite the graph"},
      {{"2", "--html", out, "--out", out}, "the same file"},
  };
  for (const auto& [flags, why] : cases) {
    EXPECT_TRUE(Fails(RunKith(Join({"plan", graph, "--shards"}, flags)), 2, why));
  }
}

TEST_F(PlanCommandTest, TheScriptRepeatsTheExperiments) {
  const std::string script = KITH_SOURCE_DIR "/tools/placement-experiments.sh";
  const std::filesystem::path results = files.path() / "results";
  const Outcome outcome = RunProgram({script, "--out", results, "--shards", "4,8", "--effort",
                                      "0.02", files.Write("small.txt", edges)},
                                     {.environment = {"KITH_BIN=" KITH_BIN_DIR}});
  ASSERT_EQ(outcome.status, 0) << outcome;
  const Json studies = Json::parse(Contents(results / "small/dynamics.json"));
  EXPECT_THAT(
      Column(studies.at("resize"), "step"),
      ElementsAre("start", "grow", "double", "remove", "start", "grow", "double", "remove"));
  for (const char* chart : {"overhead-k0", "overhead-k2", "moves-16-k2", "cache-40"}) {
    EXPECT_THAT(Contents(results / "small" / (chart + std::string(".svg"))), HasSubstr("<path"));
  }
}

}  // namespace
}  // namespace kith::test
