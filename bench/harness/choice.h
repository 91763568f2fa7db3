// Random choices that are not uniform.
#pragma once

#include <algorithm>
#include <numeric>
#include <vector>

#include "base/random.h"

namespace kith::bench {

// Picks an index in proportion to its weight. Some weight is positive.
class WeightedChoice {
 public:
  explicit WeightedChoice(std::vector<double> weights) : sums_(std::move(weights)) {
    std::partial_sum(sums_.begin(), sums_.end(), sums_.begin());
  }

  size_t Pick(Random& random) const {
    const auto found = std::ranges::upper_bound(sums_, random.Fraction() * sums_.back());
    return std::min<size_t>(found - sums_.begin(), sums_.size() - 1);
  }

 private:
  std::vector<double> sums_;
};

// The numbers below `size`, in random order.
inline std::vector<uint32_t> Shuffled(uint32_t size, Random random) {
  std::vector<uint32_t> numbers(size);
  for (uint32_t i = 0; i < size; ++i) {
    numbers[i] = i;
    std::swap(numbers[i], numbers[random.Below(i + 1)]);
  }
  return numbers;
}

// Picks one of `elements`, which is not empty.
template <typename Container>
const auto& AnyOf(const Container& elements, Random& random) {
  return elements[random.Below(elements.size())];
}

}  // namespace kith::bench
