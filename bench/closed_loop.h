// Keeps a fixed number of operations in flight, and times them.
#pragma once

#include <cstdint>
#include <functional>
#include <limits>
#include <string>
#include <vector>

#include "base/executor.h"
#include "base/status.h"

namespace kith::bench {

// Latencies to within 1%, in constant memory.
class Histogram {
 public:
  void Add(Duration latency);
  // The latency that `fraction` of the samples do not exceed. 0 if there are none.
  double PercentileMillis(double fraction) const;

 private:
  std::vector<uint64_t> buckets_;
  uint64_t count_ = 0;
};

struct LoopOptions {
  size_t in_flight = 1;
  // No operation starts once either is used up.
  uint64_t operations = std::numeric_limits<uint64_t>::max();
  Duration time = std::chrono::hours(24 * 365);
  bool stop_on_error = true;
};

struct LoopResult {
  uint64_t succeeded = 0;
  uint64_t errors = 0;
  Status first_error;
  double seconds = 0;   // Until the last operation ended.
  Histogram latencies;  // Of those that failed too.

  double ops_per_second() const { return seconds > 0 ? succeeded / seconds : 0; }
};

// Starts operation number `index`, from 0. `done` runs once, never inside the call. Operations are
// started one at a time, though not all on one thread.
using Operation = std::function<void(uint64_t index, Callback<const Status&> done)>;

// Starts the next operation as each ends, and returns when all have.
LoopResult RunClosedLoop(const LoopOptions& options, const Operation& operation);

// Runs `count` operations, and returns the first error.
Status RunAll(uint64_t count, size_t in_flight, const Operation& operation);

}  // namespace kith::bench
