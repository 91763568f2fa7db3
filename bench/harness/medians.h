// Turns the rows of repeated runs into one row of medians.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "bench/harness/report.h"

namespace kith::bench {

inline constexpr uint32_t kDefaultRepeats = 3;

// The median of each number, taken by itself and without the runs that could not measure it. But
// "errors" is a sum, so that no failure is hidden. Each key in `ranged` is followed by KEY_min and
// KEY_max. `runs` is not empty, and all have the same keys.
Figures MedianOf(const std::vector<Figures>& runs, const std::vector<std::string>& ranged = {});

// Replaces the rows that have the same labels by their MedianOf, at the place of the first.
void KeepMedians(Table& table, const std::vector<std::string>& ranged = {});

}  // namespace kith::bench
