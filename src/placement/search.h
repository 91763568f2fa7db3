// How long an optimiser may search.
#pragma once

#include <cstdint>

#include "base/status.h"

namespace kith::placement {

inline constexpr double kDefaultEffort = 10;

struct Search {
  // The time to search, in seconds of one typical core, on top of a few passes over the graph. It
  // is counted in steps and not by a clock, so the result is the same however many or fast the
  // cores are.
  double effort = kDefaultEffort;
  uint64_t seed = 1;
  uint32_t threads = 0;  // With 0, there is one for each core.
};

// InvalidArgument unless `effort` is from 0 to a day.
Status ValidateEffort(double effort);

}  // namespace kith::placement
