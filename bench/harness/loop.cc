#include "bench/harness/loop.h"

#include <cmath>
#include <thread>

#include "base/mutex.h"
#include "base/random.h"
#include "runtime/threads.h"

namespace kith::bench {

class Loop {
 public:
  Loop(const LoopOptions& options, const Operation& operation)
      : options_(options), operation_(operation) {}

  LoopResult Run() {
    const MutexLock lock(mutex_);
    if (options_.schedule) {
      Pace();
    } else {
      while (in_flight_ < options_.in_flight && MayStart(MonotonicNow())) Start(MonotonicNow());
    }
    while (in_flight_ > 0) room_.Wait(mutex_);
    result_.seconds = ToSeconds(MonotonicNow() - began_);
    return result_;
  }

  void End(Instant due, const Status& status, size_t kind) {
    const Instant now = MonotonicNow();
    const MutexLock lock(mutex_);
    if (kind >= result_.kinds.size()) result_.kinds.resize(kind + 1);
    result_.kinds[kind].Add(now - due);
    ++(status.ok() ? result_.succeeded : result_.errors);
    result_.first_error.Update(status);
    --in_flight_;
    if (!options_.schedule && MayStart(now)) Start(now);
    if (in_flight_ == 0 || in_flight_ == kMaxOpenOperations - 1) room_.NotifyAll();
  }

 private:
  // Bounds an open loop's memory when the system falls behind. The wait counts as latency.
  static constexpr size_t kMaxOpenOperations = 16'384;

  bool MayStart(Instant due) const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    return started_ < options_.operations && due - began_ < options_.time &&
           !(options_.stop != nullptr && *options_.stop) &&
           !(options_.stop_on_error && result_.errors > 0);
  }

  void Start(Instant due) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    ++in_flight_;
    operation_(started_++, Done(*this, due));
  }

  void Pace() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    while (started_ < options_.operations) {
      const Instant due = began_ + options_.schedule(started_);
      if (!MayStart(due)) return;
      mutex_.Unlock();
      std::this_thread::sleep_for(due - MonotonicNow());
      mutex_.Lock();
      while (in_flight_ >= kMaxOpenOperations) room_.Wait(mutex_);
      Start(due);
    }
  }

  const LoopOptions& options_;
  const Operation& operation_;
  const Instant began_ = MonotonicNow();

  Mutex mutex_;
  CondVar room_;
  uint64_t started_ ABSL_GUARDED_BY(mutex_) = 0;
  size_t in_flight_ ABSL_GUARDED_BY(mutex_) = 0;
  LoopResult result_ ABSL_GUARDED_BY(mutex_);
};

Schedule PoissonArrivals(double rate, uint64_t seed) {
  if (rate == 0) return nullptr;
  return [rate, random = Random(seed), seconds = 0.0](uint64_t /*index*/) mutable {
    seconds -= std::log(1 - random.Fraction()) / rate;
    return FromSeconds(seconds);
  };
}

Histogram LoopResult::AllLatencies() const {
  Histogram all;
  for (const Histogram& kind : kinds) all.Merge(kind);
  return all;
}

void Done::operator()(const Status& status, size_t kind) const { loop_->End(due_, status, kind); }

LoopResult RunLoop(const LoopOptions& options, const Operation& operation) {
  return Loop(options, operation).Run();
}

Status RunAll(uint64_t count, size_t in_flight, const Operation& operation) {
  return RunLoop({.in_flight = in_flight, .operations = count}, operation).first_error;
}

Status RunOne(const std::function<void(Done)>& operation) {
  return RunAll(1, 1, [&](uint64_t /*index*/, Done done) { operation(done); });
}

}  // namespace kith::bench
