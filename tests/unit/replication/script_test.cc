// Runs the scripts in scripts/. A line is a comment, a command of Stage or, if it is indented, an
// effect that the command above it must have. KITH_REWRITE=1 writes the actual effects into them.
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <set>

#include <gtest/gtest.h>

#include "unit/replication/stage.h"

namespace kith::test {
namespace {

std::set<std::string> ScriptNames() {
  std::set<std::string> names;
  for (const auto& file : std::filesystem::directory_iterator(KITH_SCRIPTS))
    names.insert(file.path().stem());
  return names;
}

class ScriptTest : public ::testing::TestWithParam<std::string> {};

TEST_P(ScriptTest, HasTheEffectsThatItLists) {
  const std::string path = fmt::format("{}/{}.txt", KITH_SCRIPTS, GetParam());
  Stage stage;
  std::string expected;
  std::string actual;
  std::ifstream script(path);
  for (std::string line; std::getline(script, line);) {
    expected += line + '\n';
    if (line.starts_with(' ')) continue;
    actual += line + '\n';
    if (line.empty() || line.starts_with('#')) continue;
    for (const std::string& effect : stage.Run(line)) actual += fmt::format("    {}\n", effect);
  }
  if (std::getenv("KITH_REWRITE") != nullptr) std::ofstream(path) << actual;
  EXPECT_EQ(expected, actual);
}

INSTANTIATE_TEST_SUITE_P(Replication, ScriptTest, ::testing::ValuesIn(ScriptNames()),
                         [](const auto& script) { return script.param; });

}  // namespace
}  // namespace kith::test
