#pragma once

#include <cstdint>
#include <iosfwd>
#include <vector>

#include "base/executor.h"

namespace kith::bench {

// Latencies to within 1%, in constant memory.
class Histogram {
 public:
  void Add(Duration latency);
  void Merge(const Histogram& other);

  uint64_t count() const { return count_; }
  // The latency that `fraction` of the samples do not exceed. 0 if there are none.
  double PercentileMillis(double fraction) const;

  // A histogram is written as numbers on one line, for another process to read.
  friend std::ostream& operator<<(std::ostream& out, const Histogram& histogram);
  friend std::istream& operator>>(std::istream& in, Histogram& histogram);

 private:
  std::vector<uint64_t> buckets_;
  uint64_t count_ = 0;
};

}  // namespace kith::bench
