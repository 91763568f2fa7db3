// The algorithms that see a whole graph. Each gives every vertex a bin, within the caps where it
// can, and the same bins for the same arguments.
#pragma once

#include <cstdint>
#include <vector>

#include "base/status.h"
#include "placement/annealer.h"
#include "placement/hypergraph.h"
#include "placement/search.h"

namespace kith::placement {

// Minimises the cost of the nets: anneals communities, then smaller ones, and at last vertices.
std::vector<Bin> Optimise(const Hypergraph& graph, const BinLimits& bin_limits,
                          const Search& search);

// Lowers the cost of a partition in place. One that is within its limits stays so, and changes only
// for the better; one that is not is mended as far as `homes` allows.
void Improve(Partition& partition, const Homes& homes, const Search& search);

// Minimises the edge cut of Stars(graph) with libmetis, balancing both users and work.
// A graph with only a handful of users for each bin gets PackCommunities instead.
// ResourceExhausted for a graph that is too large for it.
StatusOr<std::vector<Bin>> CutWithMetis(const Hypergraph& graph, const BinLimits& bin_limits,
                                        uint64_t seed);

// Packs whole Louvain communities, none larger than a mean bin.
std::vector<Bin> PackCommunities(const Hypergraph& graph, const BinLimits& bin_limits,
                                 uint64_t seed);

}  // namespace kith::placement
