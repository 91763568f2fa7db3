// Finds communities by the Louvain method, one level at a time, under a limit on their mass.
#pragma once

#include <cstdint>
#include <vector>

#include "base/random.h"
#include "placement/hypergraph.h"

namespace kith::placement {

class Louvain {
 public:
  Louvain(const Hypergraph& graph, uint64_t seed);

  // Merges the present communities, at first single vertices, wherever that raises modularity and
  // the result is within `limit`. Returns the new community of each old one.
  Clustering Merge(Mass limit);

  // Each community's mass.
  const std::vector<Mass>& masses() const { return masses_; }

 private:
  Adjacency graph_;
  std::vector<Mass> masses_;
  std::vector<double> volumes_;  // The weight of the arcs that start in a community.
  double total_volume_ = 0;
  Random random_;
};

}  // namespace kith::placement
