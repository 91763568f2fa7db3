// Runs the fuzz targets over their seeds, which include every input that once found a fault.
#include <filesystem>
#include <fstream>
#include <iterator>
#include <string>

#include "base/random.h"
#include "fuzz/targets.h"
#include "support/testing.h"

namespace kith::fuzz {
namespace {

constexpr int kMutationsPerSeed = 100;

// Returns the number of seeds. A target that finds a fault aborts.
int RunOverSeeds(void (*target)(std::string_view), const std::string& name) {
  const uint64_t random_seed = test::Seed();
  int seeds = 0;
  for (const auto& entry :
       std::filesystem::directory_iterator(KITH_SOURCE_DIR "/tests/fuzz/seeds/" + name)) {
    std::ifstream file(entry.path(), std::ios::binary);
    const std::string seed(std::istreambuf_iterator<char>(file), {});
    for (size_t size = 0; size <= seed.size(); ++size) target(seed.substr(0, size));
    // Each file has a generator of its own, since a directory lists its files in any order.
    Random mutations(random_seed + seed.size());
    for (int i = 0; i < kMutationsPerSeed; ++i) {
      std::string mutant = seed;
      mutant[mutations.Below(mutant.size())] = static_cast<char>(mutations.Next());
      target(mutant);
    }
    ++seeds;
  }
  return seeds;
}

TEST(FuzzSeeds, ReaderKeepsItsPromises) { EXPECT_GT(RunOverSeeds(FuzzReader, "reader"), 0); }
TEST(FuzzSeeds, PagesKeepTheirPromises) { EXPECT_GT(RunOverSeeds(FuzzPage, "page"), 0); }
TEST(FuzzSeeds, CursorsKeepTheirPromises) { EXPECT_GT(RunOverSeeds(FuzzCursor, "cursor"), 0); }

}  // namespace
}  // namespace kith::fuzz
