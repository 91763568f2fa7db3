// Starts operations, in a closed or an open loop, and times them.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <limits>
#include <vector>

#include "base/executor.h"
#include "base/status.h"
#include "bench/harness/histogram.h"

namespace kith::bench {

inline Duration FromSeconds(double seconds) {
  return std::chrono::duration_cast<Duration>(std::chrono::duration<double>(seconds));
}

// When an operation is due, after the loop's start. Asked once for each index, in order.
using Schedule = std::function<Duration(uint64_t index)>;

// Independent arrivals, `rate` a second on average. Empty if the rate is 0.
Schedule PoissonArrivals(double rate, uint64_t seed);

struct LoopOptions {
  // Closed loop: the next operation starts as one ends.
  size_t in_flight = 1;
  // If set, an open loop: operations start when due, and latency counts from then even if they
  // could not be sent on time.
  Schedule schedule;
  // No operation starts once one of these three says so.
  uint64_t operations = std::numeric_limits<uint64_t>::max();
  Duration time = std::chrono::hours(24 * 365);
  const std::atomic<bool>* stop = nullptr;
  bool stop_on_error = true;
};

struct LoopResult {
  uint64_t succeeded = 0;
  uint64_t errors = 0;
  Status first_error;
  double seconds = 0;  // From the start until the last operation ended.
  // The latencies of all operations, failed ones too, by Done's `kind`.
  std::vector<Histogram> kinds;

  double ops_per_second() const { return seconds > 0 ? succeeded / seconds : 0; }
  Histogram AllLatencies() const;
};

class Loop;

// Ends one operation. It is called once, on any thread, never inside the call that was given it.
class Done {
 public:
  Done(Loop& loop, Instant due) : loop_(&loop), due_(due) {}

  void operator()(const Status& status, size_t kind = 0) const;
  Instant due() const { return due_; }

 private:
  Loop* loop_;
  Instant due_;
};

// Starts operation number `index`, from 0. Operations are started one at a time, though not all on
// one thread.
using Operation = std::function<void(uint64_t index, Done done)>;

// Returns when every operation that it started has ended.
LoopResult RunLoop(const LoopOptions& options, const Operation& operation);

// Runs `count` operations, and returns the first error.
Status RunAll(uint64_t count, size_t in_flight, const Operation& operation);
// Runs one operation, and waits for it.
Status RunOne(const std::function<void(Done)>& operation);

}  // namespace kith::bench
