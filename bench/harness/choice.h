// Random choices that are not uniform.
#pragma once

#include <algorithm>
#include <cmath>
#include <numeric>
#include <optional>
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

// Picks a number below `size`. The one of rank r has the weight 1 / r^exponent, so 0 is uniform.
class ZipfianChoice {
 public:
  // The ranks are shuffled, since a file's first users are often its best connected.
  ZipfianChoice(uint32_t size, double exponent, uint64_t seed) : size_(size) {
    if (exponent == 0) return;
    std::vector<double> weights;
    weights.reserve(size);
    for (const uint32_t rank : Shuffled(size, Random(~seed))) {
      weights.push_back(std::pow(rank + 1.0, -exponent));
    }
    skewed_.emplace(std::move(weights));
  }

  uint32_t Pick(Random& random) const {
    return skewed_ ? skewed_->Pick(random) : random.Below(size_);
  }

 private:
  uint32_t size_;
  std::optional<WeightedChoice> skewed_;
};

// Picks one of `elements`, which is not empty.
template <typename Container>
const auto& AnyOf(const Container& elements, Random& random) {
  return elements[random.Below(elements.size())];
}

}  // namespace kith::bench
