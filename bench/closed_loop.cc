#include "closed_loop.h"

#include <algorithm>
#include <cmath>
#include <condition_variable>
#include <mutex>

#include "runtime/threads.h"

namespace kith::bench {
namespace {

// Bucket i holds the latencies of up to kGrowth^i microseconds.
constexpr double kGrowth = 1.01;

class ClosedLoop {
 public:
  ClosedLoop(const LoopOptions& options, const Operation& operation)
      : options_(options), operation_(operation) {}

  LoopResult Run() {
    std::unique_lock lock(mutex_);
    for (size_t i = 0; i < options_.in_flight; ++i) MaybeStart(MonotonicNow());
    ended_.wait(lock, [this] { return in_flight_ == 0; });
    result_.seconds = std::chrono::duration<double>(MonotonicNow() - began_).count();
    return result_;
  }

 private:
  // With `mutex_` held.
  void MaybeStart(Instant now) {
    if (started_ == options_.operations || now - began_ >= options_.time) return;
    if (options_.stop_on_error && result_.errors > 0) return;
    ++in_flight_;
    operation_(started_++, [this, now](const Status& status) { End(now, status); });
  }

  void End(Instant started, const Status& status) {
    const Instant now = MonotonicNow();
    const std::lock_guard lock(mutex_);
    result_.latencies.Add(now - started);
    ++(status.ok() ? result_.succeeded : result_.errors);
    result_.first_error.Update(status);
    MaybeStart(now);
    if (--in_flight_ == 0) ended_.notify_all();
  }

  const LoopOptions& options_;
  const Operation& operation_;
  const Instant began_ = MonotonicNow();
  std::mutex mutex_;
  std::condition_variable ended_;
  uint64_t started_ = 0;
  size_t in_flight_ = 0;
  LoopResult result_;
};

}  // namespace

void Histogram::Add(Duration latency) {
  const double micros = std::max<double>(latency.count(), 1);
  const auto bucket = static_cast<size_t>(std::ceil(std::log(micros) / std::log(kGrowth)));
  if (bucket >= buckets_.size()) buckets_.resize(bucket + 1);
  ++buckets_[bucket];
  ++count_;
}

double Histogram::PercentileMillis(double fraction) const {
  const double rank = std::max(1.0, std::ceil(fraction * count_));
  uint64_t seen = 0;
  for (size_t bucket = 0; bucket < buckets_.size(); ++bucket) {
    seen += buckets_[bucket];
    if (static_cast<double>(seen) >= rank) return std::pow(kGrowth, bucket) / 1000;
  }
  return 0;
}

LoopResult RunClosedLoop(const LoopOptions& options, const Operation& operation) {
  return ClosedLoop(options, operation).Run();
}

Status RunAll(uint64_t count, size_t in_flight, const Operation& operation) {
  return RunClosedLoop({.in_flight = in_flight, .operations = count}, operation).first_error;
}

}  // namespace kith::bench
