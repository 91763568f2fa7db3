// Weighted rendezvous hashing: a choice that changes only for the keys that must change when a
// candidate comes, goes or is reweighed.
#pragma once

#include <cmath>
#include <cstdint>
#include <limits>

#include "base/random.h"

namespace kith::placement {

// Offer every candidate, in any order. Each wins a share of all keys in proportion to its weight.
class Rendezvous {
 public:
  explicit Rendezvous(uint64_t key) : key_(Random(key).Next()) {}

  // Whether this candidate is the best so far. `weight` is positive.
  bool Offer(uint64_t name, double weight) {
    const double draw = Random(key_ ^ Random(~name).Next()).Fraction();
    // -log(1 - x) >= x, which spares most of the logarithms.
    if (draw >= earliest_ * weight) return false;
    const double arrival = -std::log1p(-draw) / weight;
    if (arrival >= earliest_) return false;
    earliest_ = arrival;
    return true;
  }

 private:
  uint64_t key_;
  double earliest_ = std::numeric_limits<double>::infinity();
};

}  // namespace kith::placement
