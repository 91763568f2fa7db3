#include "bench/harness/open_load.h"

#include <atomic>
#include <cmath>
#include <thread>

#include "bench/harness/loop.h"
#include "runtime/threads.h"

namespace kith::bench {
namespace {

// Operations that are due start together, this often.
constexpr Duration kStartPeriod = std::chrono::milliseconds(1);

size_t IntervalAt(double seconds) { return std::lround(seconds / ToSeconds(Timeline::kInterval)); }

}  // namespace

void Outcomes::Merge(const Outcomes& other) {
  succeeded.Merge(other.succeeded);
  refused.Merge(other.refused);
  failed += other.failed;
  completions += other.completions;
}

Outcomes& Timeline::At(Duration time) {
  const size_t index = time / kInterval;
  if (index >= intervals_.size()) intervals_.resize(index + 1);
  return intervals_[index];
}

Outcomes Timeline::Between(double from, double to) const {
  Outcomes all;
  for (size_t i = IntervalAt(from); i < std::min(IntervalAt(to), intervals_.size()); ++i)
    all.Merge(intervals_[i]);
  return all;
}

double Timeline::SecondsUntilNormal(double from, Duration slow) const {
  for (size_t end = intervals_.size(); end > IntervalAt(from); --end) {
    const Outcomes& last = intervals_[end - 1];
    if (last.failed > 0 || last.refused.count() > 0 ||
        last.succeeded.PercentileMillis(0.99) > 1000 * ToSeconds(slow)) {
      return static_cast<double>(end - IntervalAt(from)) * ToSeconds(kInterval);
    }
  }
  return 0;
}

Timeline RunStages(const std::vector<Stage>& stages, const OpenOperation& operation,
                   const std::function<void()>& each_interval) {
  Timeline timeline;
  std::atomic<uint64_t> open = 0;
  const Instant began = MonotonicNow();
  const auto end = [&](Duration due, const Status& status) {
    const Duration now = MonotonicNow() - began;
    if (status.ok()) {
      timeline.At(due).succeeded.Add(now - due);
      ++timeline.At(now).completions;
    } else if (absl::IsResourceExhausted(status)) {
      timeline.At(due).refused.Add(now - due);
    } else {
      ++timeline.At(due).failed;
    }
    --open;
  };
  Duration stage_began{};
  Duration next_interval{};
  for (const Stage& stage : stages) {
    if (stage.on_start) stage.on_start();
    const auto count = static_cast<uint64_t>(stage.rate * stage.seconds);
    Duration now = MonotonicNow() - began;
    for (uint64_t i = 0; i < count; ++i) {
      const Duration due = stage_began + FromSeconds(static_cast<double>(i) / stage.rate);
      if (due > now) {
        std::this_thread::sleep_for(std::max(due - now, kStartPeriod));
        now = MonotonicNow() - began;
      }
      if (due >= next_interval) {
        each_interval();
        next_interval = due + Timeline::kInterval;
      }
      ++open;
      operation([&end, due](const Status& status) { end(due, status); });
    }
    stage_began += FromSeconds(stage.seconds);
  }
  while (open > 0) std::this_thread::sleep_for(kStartPeriod);
  return timeline;
}

}  // namespace kith::bench
