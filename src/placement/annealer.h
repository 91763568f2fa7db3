// Lowers the cost of a partition by simulated annealing.
#pragma once

#include <cstdint>
#include <limits>
#include <span>

#include "placement/dense_partition.h"
#include "placement/partition.h"

namespace kith::placement {

// Where the vertices are in the real world, and so what it costs to put them elsewhere.
struct Homes {
  std::span<const Bin> bins;  // By vertex. With none, or with kNoBin, moves are free.
  double toll = 0;            // What leaving home costs, in copies, on top of the vertex's inertia.
  uint64_t max_away = std::numeric_limits<uint64_t>::max();

  bool IsAway(Vertex vertex, Bin bin) const {
    return !bins.empty() && bins[vertex] != kNoBin && bins[vertex] != bin;
  }
  uint64_t CountAway(const Partition& partition) const;
};

struct AnnealOptions {
  // The temperature falls to nothing over this many sweeps or this many of the Scorer's steps,
  // whichever is less.
  uint32_t sweeps = 0;
  uint64_t steps = std::numeric_limits<uint64_t>::max();
  // Where cooling starts. A vertex in n nets often accepts a loss of `temperature` * sqrt(n).
  double temperature = 0;
  double softness = 0;  // See Smoothing::softness.
  // Below 1, prices start this much gentler, so that a bin far over its limit first loses those
  // who mind least.
  double stiffness = 1;
  // Whether a move that would break a limit is refused. Otherwise limits are kept by prices alone,
  // and a bin may end a little over one.
  bool hard_limits = false;
  Homes homes;
  uint64_t seed = 1;
  uint32_t threads = 1;  // The result does not depend on it.
};

// Leaves pinned vertices alone, and closed bins empty.
void Anneal(Partition& partition, const AnnealOptions& options);
// `options` have no homes.
void Anneal(DensePartition& partition, const AnnealOptions& options);

}  // namespace kith::placement
