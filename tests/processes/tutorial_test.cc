// Runs what a newcomer runs: docs/tutorial.md and tools/quickstart.sh.
#include <fstream>
#include <sstream>

#include <gmock/gmock.h>

#include "processes/process.h"

namespace kith::test {
namespace {

using ::testing::ContainsRegex;
using ::testing::HasSubstr;

constexpr char kSeparator = '\f';

struct Step {
  std::string command;
  std::string output;
};

std::filesystem::path SourceFile(std::string_view name) {
  return std::filesystem::path(KITH_SOURCE_DIR) / name;
}

std::vector<Step> StepsOf(const std::filesystem::path& page) {
  std::vector<Step> steps;
  std::ifstream file(page);
  bool in_block = false;
  for (std::string line; std::getline(file, line);) {
    if (line.starts_with("```")) {
      in_block = line == "```console";
    } else if (in_block && line.starts_with("$ ")) {
      steps.push_back({.command = line.substr(2)});
    } else if (in_block) {
      steps.back().output += line + '\n';
    }
  }
  return steps;
}

// "..." stands for any text within a line, and a space for any number of them.
std::string PatternOf(std::string_view shown) {
  std::string pattern;
  while (!shown.empty()) {
    const bool is_gap = shown.starts_with("...");
    if (is_gap) {
      pattern += "[^\n]*";
    } else if (shown[0] == ' ') {
      if (!pattern.ends_with(" +")) pattern += " +";
    } else {
      if (std::string_view(R"(.[()*+?{|^$\)").find(shown[0]) != shown.npos) pattern += '\\';
      pattern += shown[0];
    }
    shown.remove_prefix(is_gap ? 3 : 1);
  }
  return pattern + kSeparator;
}

TEST(TutorialTest, EveryCommandPrintsWhatThePageShows) {
  const std::vector<Step> steps = StepsOf(SourceFile("docs/tutorial.md"));
  ASSERT_FALSE(steps.empty());
  std::string script = "exec 2>&1\nPATH=$KITH_BIN:$PATH\n";
  for (const Step& step : steps)
    script += fmt::format("{}\nprintf '{}'\n", step.command, kSeparator);

  DevServer server;
  ASSERT_TRUE(server.Start());
  std::istringstream printed(
      RunProgram({"bash", "-c", script},
                 {.environment = {"KITH_ADDR=" + server.address(), "KITH_BIN=" + Program("")}})
          .out);
  for (const Step& step : steps) {
    std::string output;
    ASSERT_TRUE(std::getline(printed, output, kSeparator)) << step.command;
    EXPECT_THAT(output + kSeparator, ::testing::MatchesRegex(PatternOf(step.output)))
        << step.command;
  }
}

TEST(QuickstartTest, ShowsAFeedFromOneShardBesideHashing) {
  const TempDir temp;
  const std::string graph =
      temp.Write("a graph", RunProgram({Program("kith"), "generate", "--users", "300"}).out);
  const Outcome outcome =
      RunProgram({SourceFile("tools/quickstart.sh"), graph},
                 {.environment = {"KITH_BIN=" + Program(""), "TMPDIR=" + temp.path().string()}});
  EXPECT_EQ(outcome.status, 0) << outcome;
  EXPECT_THAT(outcome.out, ContainsRegex("TIME +TEXT\n"));
  EXPECT_THAT(outcome.out, ContainsRegex("\nKith +[0-9.]+ +1\\.00\n"));
  EXPECT_THAT(outcome.out, ContainsRegex("\nHashing +2\\.00 +[2-8]\\.[0-9]+\n"));
  EXPECT_THAT(outcome.out, HasSubstr("kithd dev --dir"));
}

}  // namespace
}  // namespace kith::test
