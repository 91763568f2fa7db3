// A Partition and a Scorer for a fixed graph and few bins. A net has a count for every bin, so a
// vertex is scored with vector instructions and a move searches for nothing.
#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "placement/hypergraph.h"
#include "placement/scorer.h"

namespace kith::placement {

// Its methods mean what Partition's do. Const methods may be called from many threads at once.
class DensePartition {
 public:
  // With more bins, the counts that are 0 cost more time and memory than they save.
  static constexpr uint32_t kMaxBins = 64;

  static bool Suits(const Hypergraph& graph, const BinLimits& bin_limits);

  // Vertex v is in `bins[v]`. The arguments suit it, and `graph` outlives it.
  DensePartition(const Hypergraph& graph, const BinLimits& bin_limits, std::span<const Bin> bins);

  void Move(Vertex vertex, Bin to);

  Vertex vertex_limit() const { return bins_.size(); }
  bool Has(Vertex vertex) const { return vertex < vertex_limit(); }
  Bin bin(Vertex vertex) const { return bins_[vertex]; }
  Mass mass(Vertex vertex) const { return graph_.masses[vertex]; }
  static bool pinned(Vertex /*vertex*/) { return false; }
  static float inertia(Vertex /*vertex*/) { return 0; }
  std::span<const Net> nets(Vertex vertex) const { return nets_[vertex]; }
  uint64_t cost() const;
  uint64_t pins() const { return nets_.items(); }
  const std::vector<Bin>& Assignment() const { return bins_; }
  const Balance& balance() const { return balance_; }

 private:
  friend class DenseScorer;

  static constexpr uint32_t kBinsPerBlock = 16;
  // One cache line of a net's counts. They are floats because scoring divides by them.
  struct alignas(64) Block {
    std::array<float, kBinsPerBlock> counts{};
  };

  const Block& BlockOf(Net net, Bin bin) const {
    return blocks_[size_t{net} * blocks_per_net_ + bin / kBinsPerBlock];
  }
  float CountAt(Net net, Bin bin) const { return BlockOf(net, bin).counts[bin % kBinsPerBlock]; }
  void Increment(Net net, Bin bin);
  void Decrement(Net net, Bin bin);

  const Hypergraph& graph_;
  const Lists<Net> nets_;  // By vertex.
  const uint32_t floor_;
  const uint32_t blocks_per_net_;
  Balance balance_;
  std::vector<Bin> bins_;
  std::vector<Block> blocks_;
  std::vector<uint8_t> spans_;  // The bins that hold any of each net.
};

// Its methods mean what Scorer's do, and it counts the same steps, so that an effort buys the same
// search from both. One thread at a time.
class DenseScorer {
 public:
  explicit DenseScorer(Smoothing smoothing = {});

  uint64_t Score(const DensePartition& partition, Vertex vertex);
  float Gain(Bin bin) const { return attraction_[bin] - attraction_[from_]; }
  float GainOf(const DensePartition& partition, Vertex vertex, Bin to) const;

 private:
  float NetWeight(const DensePartition& partition, Net net, float count_at_from) const;

  float softness_;
  std::array<float, 2> weights_;  // Of a net that has bins to spare, and of one that has not.
  std::array<float, DensePartition::kMaxBins> attraction_{};
  Bin from_ = kNoBin;
};

}  // namespace kith::placement
