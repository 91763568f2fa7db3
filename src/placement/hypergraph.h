// A whole partitioning problem in flat arrays: the input of the offline algorithms.
#pragma once

#include <cstdint>
#include <span>
#include <utility>
#include <vector>

#include "placement/lists.h"
#include "placement/partition.h"

namespace kith::placement {

// Makes nets from lists that may repeat a vertex.
class NetBuilder {
 public:
  // `pins` is at least the sum of the nets' sizes, if that is known.
  explicit NetBuilder(size_t vertices, size_t pins = 0) : seen_(vertices) { nets_.Reserve(pins); }

  // Keeps the first mention of each vertex, and leaves out a net of fewer than `least`.
  void Add(std::span<const Vertex> vertices, size_t least = 1);
  Lists<Vertex> Finish() && { return std::move(nets_); }

 private:
  Lists<Vertex> nets_;
  std::vector<uint8_t> seen_;
  std::vector<Vertex> distinct_;
};

// Vertices and the nets that join them. partition.h says what a net costs.
struct Hypergraph {
  std::vector<Mass> masses;  // By vertex.
  Lists<Vertex> nets;        // A net's vertices are distinct, and the first is its centre.

  Mass Total() const;
};

// The bins to fill: one for each weight, and how full they may get.
struct BinLimits {
  std::vector<double> weights;
  Caps caps;
  uint32_t floor = 1;  // The least that a net costs.

  // The mass of a bin of mean weight, rounded up.
  Mass MeanShare(Mass total) const;
};

// Vertex v belongs to cluster `of[v]`, which is below `count`.
struct Clustering {
  std::vector<Vertex> of;
  uint32_t count = 0;

  std::vector<Mass> Masses(std::span<const Mass> vertex_masses) const;
  // Each vertex's bin, from each cluster's.
  std::vector<Bin> Project(std::span<const Bin> cluster_bins) const;
};

// One vertex for each cluster. Nets that fall inside a cluster are left out.
Hypergraph Contract(const Hypergraph& graph, const Clustering& clusters);

// Vertex v is in `bins[v]` or, if that is kNoBin, in the emptiest.
Partition MakePartition(const Hypergraph& graph, const BinLimits& bin_limits,
                        std::span<const Bin> bins);

// A bin for each mass, ignoring nets: the largest first, each to the bin that it leaves least
// full.
std::vector<Bin> Pack(std::span<const Mass> masses, const BinLimits& bin_limits);

struct Arc {
  Vertex to = 0;
  uint32_t weight = 0;
};

// An undirected graph without loops: each edge is an arc at both of its ends.
using Adjacency = Lists<Arc>;

// Joins the centre of each net to its other vertices. For a social graph that is the graph itself.
Adjacency Stars(const Hypergraph& graph);

// One vertex for each cluster, with parallel edges merged.
Adjacency Contract(const Adjacency& graph, const Clustering& clusters);

}  // namespace kith::placement
