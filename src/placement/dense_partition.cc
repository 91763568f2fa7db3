#include "placement/dense_partition.h"

#include <algorithm>
#include <cstring>
#include <limits>

namespace kith::placement {
namespace {

// A float counts exactly up to here.
constexpr size_t kMaxDenseVertices = size_t{1} << std::numeric_limits<float>::digits;
// Any softness above 0 makes an empty bin's pull minus infinity, which is then raised to 0. This
// one changes no other pull.
constexpr float kLeastSoftness = 1e-20F;

// The width that every 64-bit processor has. Each lane rounds as a lone float does.
constexpr uint32_t kLanes = 4;
using Lanes = float __attribute__((vector_size(kLanes * sizeof(float))));

// The pins by which scoring asks for counts before it needs them.
constexpr size_t kPinsAhead = 12;

// See Smoothing. It has no branch, since whether a bin is empty cannot be predicted.
Lanes WeightedPulls(Lanes counts, float weight, float softness) {
  const Lanes pulls = weight - weight * softness / counts;
  return pulls > 0 ? pulls : Lanes{};
}

}  // namespace

bool DensePartition::Suits(const Hypergraph& graph, const BinLimits& bin_limits) {
  return bin_limits.weights.size() <= kMaxBins && graph.masses.size() <= kMaxDenseVertices;
}

DensePartition::DensePartition(const Hypergraph& graph, const BinLimits& bin_limits,
                               std::span<const Bin> bins)
    : graph_(graph),
      nets_(Transpose(graph.nets, graph.masses.size())),
      floor_(bin_limits.floor),
      blocks_per_net_((bin_limits.weights.size() + kBinsPerBlock - 1) / kBinsPerBlock),
      balance_(bin_limits.caps),
      bins_(bins.begin(), bins.end()),
      blocks_(graph.nets.size() * blocks_per_net_),
      spans_(graph.nets.size()) {
  for (double weight : bin_limits.weights) balance_.Open(weight);
  for (Vertex vertex = 0; vertex < vertex_limit(); ++vertex)
    balance_.Add(bin(vertex), mass(vertex));
  for (Net net = 0; net < graph.nets.size(); ++net) {
    for (Vertex vertex : graph.nets[net]) Increment(net, bin(vertex));
  }
}

void DensePartition::Move(Vertex vertex, Bin to) {
  const Bin from = bin(vertex);
  for (Net net : nets(vertex)) {
    Decrement(net, from);
    Increment(net, to);
  }
  balance_.Transfer(from, to, mass(vertex));
  bins_[vertex] = to;
}

uint64_t DensePartition::cost() const {
  uint64_t cost = 0;
  for (const uint32_t span : spans_) cost += span == 0 ? 0 : std::max(span, floor_);
  return cost;
}

inline void DensePartition::Increment(Net net, Bin bin) {
  Block& block = blocks_[size_t{net} * blocks_per_net_ + bin / kBinsPerBlock];
  spans_[net] += ++block.counts[bin % kBinsPerBlock] < 2;
}

inline void DensePartition::Decrement(Net net, Bin bin) {
  Block& block = blocks_[size_t{net} * blocks_per_net_ + bin / kBinsPerBlock];
  spans_[net] -= --block.counts[bin % kBinsPerBlock] < 1;
}

DenseScorer::DenseScorer(Smoothing smoothing)
    : softness_(std::max(smoothing.softness, kLeastSoftness)),
      weights_{smoothing.spare_weight, 1} {}

inline float DenseScorer::NetWeight(const DensePartition& partition, Net net,
                                    float count_at_from) const {
  return weights_[partition.spans_[net] + uint32_t{count_at_from > 1} > partition.floor_];
}

uint64_t DenseScorer::Score(const DensePartition& partition, Vertex vertex) {
  constexpr uint32_t kBlockBins = DensePartition::kBinsPerBlock;
  const Bin from = partition.bin(vertex);
  const Bin bins = partition.balance().bin_count();
  const std::span<const Net> nets = partition.nets(vertex);
  uint64_t spans = 0;
  Lanes staying{};
  // The vertices' lists lie end to end, and the next vertex is likely to be scored next.
  const std::span<const Net> all = partition.nets_.AllItems();
  for (Bin first = 0; first < bins; first += kBlockBins) {
    std::array<Lanes, kBlockBins / kLanes> sums{};
    size_t ahead = nets.data() - all.data() + kPinsAhead;
    for (Net net : nets) {
      __builtin_prefetch(&partition.BlockOf(all[std::min(ahead++, all.size() - 1)], first));
      const float here = partition.CountAt(net, from);
      const float weight = NetWeight(partition, net, here);
      if (first == 0) {
        spans += partition.spans_[net];
        staying += WeightedPulls(Lanes{} + (here - 1), weight, softness_);
      }
      const float* const counts = partition.BlockOf(net, first).counts.data();
#pragma GCC unroll 4
      for (uint32_t i = 0; i < sums.size(); ++i) {
        Lanes count;
        std::memcpy(&count, counts + i * kLanes, sizeof count);
        sums[i] += WeightedPulls(count, weight, softness_);
      }
    }
    std::memcpy(&attraction_[first], sums.data(), sizeof sums);
  }
  from_ = from;
  attraction_[from] = staying[0];
  return ScoringSteps(bins, nets.size()) + spans;
}

float DenseScorer::GainOf(const DensePartition& partition, Vertex vertex, Bin to) const {
  const Bin from = partition.bin(vertex);
  Lanes sums{};
  for (Net net : partition.nets(vertex)) {
    const float here = partition.CountAt(net, from);
    const float there = partition.CountAt(net, to);
    sums += WeightedPulls(Lanes{there, here - 1, 1, 1}, NetWeight(partition, net, here), softness_);
  }
  return sums[0] - sums[1];
}

}  // namespace kith::placement
