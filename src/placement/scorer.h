// Prices all the moves of one vertex in one pass over its nets.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <vector>

#include "placement/partition.h"

namespace kith::placement {

// The exact objective is flat almost everywhere: nothing is gained until the last of a net's
// vertices leaves a bin. Smoothing gives credit for steps towards that. The default is exact.
struct Smoothing {
  // A bin that holds c of a net's other vertices attracts with 1 - softness / c, not 1.
  float softness = 0;
  // The weight of a net so far below its floor that one more bin would cost nothing yet.
  float spare_weight = 0;
};

// The steps that scoring a vertex counts for, besides one for each bin that each of its nets spans.
inline uint64_t ScoringSteps(size_t bins, size_t nets) {
  constexpr uint64_t kStepsPerVertex = 40;
  constexpr uint64_t kStepsPerBin = 2;
  constexpr uint64_t kStepsPerNet = 8;
  return kStepsPerVertex + kStepsPerBin * bins + kStepsPerNet * nets;
}

struct Choice {
  Bin bin = kNoBin;  // kNoBin: there is no such move.
  double gain = 0;   // In copies, rents included.
};

// One thread at a time.
class Scorer {
 public:
  explicit Scorer(Smoothing smoothing = {});

  // Looks at a vertex. The calls below describe it until `partition` next changes. Returns
  // the steps that it took: a measure of time that is the same on every machine.
  uint64_t Score(const Partition& partition, Vertex vertex);

  // The copies saved by a move to `bin`.
  float Gain(Bin bin) const { return attraction_[bin] - attraction_[from_]; }

  // The bin with the highest Gain, whether or not it has room.
  Bin Favourite() const { return std::ranges::max_element(attraction_) - attraction_.begin(); }

  // The best move to a bin with room, other than `barred`, if it gains more than `least`.
  Choice Best(const Partition& partition, Tariff tariff, double least, Bin barred = kNoBin) const;

  // Gain(to) alone, which is quicker than Score.
  float GainOf(const Partition& partition, Vertex vertex, Bin to) const;

 private:
  static constexpr uint32_t kMaxCount = 63;  // Larger counts attract no more than this one.

  float Pull(uint32_t count) const { return pull_[std::min(count, kMaxCount)]; }
  float NetWeight(const Partition& partition, Net net, Bin from) const;

  float spare_weight_;
  std::array<float, kMaxCount + 1> pull_{};
  std::vector<float> attraction_;
  Bin from_ = kNoBin;
  Mass mass_;
};

// A tariff in proportion to what a user and a unit of work cost now, so that one `level` suits
// sparse and dense graphs.
template <typename AnyPartition>
Tariff ScaledTariff(const AnyPartition& partition, double level) {
  const Mass total = partition.balance().total();
  const double copies = level * partition.cost();
  return {copies / std::max<int64_t>(total.users, 1),
          copies / std::max(total.work, total.users + 1)};
}

// The level of the tariff that rents rise to.
inline constexpr double kRentLevel = 0.5;

}  // namespace kith::placement
