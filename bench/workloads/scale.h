// A large, sparse graph through the events of a cluster's life: what they cost, and what callers
// notice.
#pragma once

#include "bench/harness/data.h"
#include "bench/harness/medians.h"
#include "bench/systems/systems.h"

namespace kith::bench {

struct ScaleOptions {
  GraphSource graph{.users = 1'000'000, .degree = 4};
  bool uuids = false;
  // They run in this order, after the import.
  std::vector<std::string> parts = {"restart", "feeds",     "shard",   "leader",
                                    "rolling", "rebalance", "overload"};
  // The calls a second that arrive during each event. A fifth are posts, and the rest feeds.
  double rate = 1000;
  double feed_seconds = 10;
  uint64_t seed = 1;
  uint32_t repeat = kDefaultRepeats;  // The import, "shard" and the last two run once.
};

StatusOr<Report> MeasureScale(SystemOptions servers, const ScaleOptions& options);

}  // namespace kith::bench
