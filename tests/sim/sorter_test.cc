#include "ops/sorter.h"

#include <gmock/gmock.h>

#include "base/random.h"
#include "support/testing.h"

namespace kith::ops {
namespace {

TEST(Sorter, GivesTheSameOrderHoweverManyRunsItNeeds) {
  for (const size_t run_bytes : {size_t{300}, size_t{20'000}, Sorter::kUsualRunBytes}) {
    Random random(test::Seed());
    Sorter sorter(run_bytes);
    std::vector<std::pair<std::string, std::string>> expected;
    for (int i = 0; i < 1000; ++i) {
      const std::string key = std::string(random.Below(3), static_cast<char>(random.Below(256))) +
                              fmt::format(" {}", i);
      expected.emplace_back(key, std::string(i == 500 ? 300'000 : random.Below(50), 'v'));
      ASSERT_OK(sorter.Add(key, expected.back().second));
    }
    std::ranges::sort(expected);
    for (int pass = 0; pass < 2; ++pass) {
      decltype(expected) sorted;
      ASSERT_OK(sorter.ForEach([&](std::string_view key, std::string_view value) {
        sorted.emplace_back(key, value);
        return OkStatus();
      }));
      EXPECT_TRUE(sorted == expected) << run_bytes;
    }
  }
}

}  // namespace
}  // namespace kith::ops
