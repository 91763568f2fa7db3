// What names, tags and stories cost.
#pragma once

#include "bench/harness/measure.h"
#include "bench/systems/systems.h"

namespace kith::bench {

struct LabelOptions {
  uint32_t users = 10'000;
  uint32_t many = 1'000'000;  // Posts with the one tag.
  uint32_t few = 100;         // And with the other.
  Timing timing{.seconds = 2};
};

// Resolving a name against reading a profile, and a page of a large tag against one of a small tag.
StatusOr<Report> MeasureLabels(const SystemOptions& servers, const LabelOptions& options);

struct StoryOptions {
  uint32_t users = 1000;
  uint32_t story_bytes = 2000;
  double rate = 1000;
  double life_seconds = 10;
  double period_seconds = 30;
  uint32_t periods = 20;
};

// The size of the disks, period by period, under a steady stream of stories that expire.
StatusOr<Report> MeasureStories(const SystemOptions& servers, const StoryOptions& options);

}  // namespace kith::bench
