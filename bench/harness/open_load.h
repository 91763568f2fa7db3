// An open load whose rate changes, and what became of its operations over time. Unlike a Loop it
// never holds back, so it can offer more than a system can do.
#pragma once

#include <functional>
#include <vector>

#include "base/executor.h"
#include "base/status.h"
#include "bench/harness/histogram.h"

namespace kith::bench {

struct Stage {
  double seconds = 0;
  double rate = 0;  // Operations a second, evenly spaced.
  // If set, it runs as the stage begins.
  std::function<void()> on_start;
};

// What became of the operations that were due in some time. Latencies count from when they were
// due.
struct Outcomes {
  void Merge(const Outcomes& other);

  Histogram succeeded;
  Histogram refused;  // With ResourceExhausted.
  uint64_t failed = 0;
  // The successes that came in that time, whenever they were due.
  uint64_t completions = 0;
};

class Timeline {
 public:
  static constexpr Duration kInterval = std::chrono::milliseconds(100);

  Outcomes& At(Duration time);
  // Both are seconds from the start of the load.
  Outcomes Between(double from, double to) const;
  // How long after `from` the last interval ends in which an operation did not succeed, or the 99th
  // percentile was over `slow`. 0 if there is none.
  double SecondsUntilNormal(double from, Duration slow) const;

 private:
  std::vector<Outcomes> intervals_;
};

// Starts an operation, which must end by some timeout of its own. The callbacks run one at a time.
using OpenOperation = std::function<void(Callback<const Status&> done)>;

// Returns when every operation has ended. `each_interval` runs on the calling thread.
Timeline RunStages(const std::vector<Stage>& stages, const OpenOperation& operation,
                   const std::function<void()>& each_interval);

}  // namespace kith::bench
