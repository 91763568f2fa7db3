// What it costs a page to skip a muted account, all of whose many posts are the newest.
#pragma once

#include "bench/harness/measure.h"
#include "bench/systems/systems.h"

namespace kith::bench {

struct MuteOptions {
  uint32_t authors = 50;  // Whom both readers follow.
  uint32_t muted_posts = 10'000;
  Timing timing{.seconds = 2};
};

StatusOr<Report> MeasureMuting(const SystemOptions& servers, const MuteOptions& options);

}  // namespace kith::bench
