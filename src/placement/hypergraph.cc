#include "placement/hypergraph.h"

#include <algorithm>
#include <functional>
#include <numeric>

namespace kith::placement {
namespace {

// Sums the arcs of each list that lead to the same vertex.
Adjacency MergeParallel(const Adjacency& graph) {
  Adjacency merged;
  std::vector<uint32_t> weights(graph.size());
  std::vector<Arc> arcs;
  for (Vertex vertex = 0; vertex < graph.size(); ++vertex) {
    arcs.clear();
    for (const Arc& arc : graph[vertex]) {
      if (weights[arc.to] == 0) arcs.push_back(arc);
      weights[arc.to] += arc.weight;
    }
    for (Arc& arc : arcs) arc.weight = std::exchange(weights[arc.to], 0);
    merged.Append(arcs);
  }
  return merged;
}

}  // namespace

void NetBuilder::Add(std::span<const Vertex> vertices, size_t least) {
  distinct_.clear();
  for (Vertex vertex : vertices) {
    if (!seen_[vertex]) distinct_.push_back(vertex);
    seen_[vertex] = true;
  }
  for (Vertex vertex : distinct_) seen_[vertex] = false;
  if (distinct_.size() >= least) nets_.Append(distinct_);
}

Mass Hypergraph::Total() const { return std::accumulate(masses.begin(), masses.end(), Mass{}); }

Mass BinLimits::MeanShare(Mass total) const {
  const auto bins = static_cast<int64_t>(weights.size());
  return {(total.users + bins - 1) / bins, (total.work + bins - 1) / bins};
}

std::vector<Mass> Clustering::Masses(std::span<const Mass> vertex_masses) const {
  std::vector<Mass> masses(count);
  for (Vertex vertex = 0; vertex < of.size(); ++vertex) {
    masses[of[vertex]] = masses[of[vertex]] + vertex_masses[vertex];
  }
  return masses;
}

std::vector<Bin> Clustering::Project(std::span<const Bin> cluster_bins) const {
  std::vector<Bin> bins(of.size());
  for (Vertex vertex = 0; vertex < of.size(); ++vertex) bins[vertex] = cluster_bins[of[vertex]];
  return bins;
}

Hypergraph Contract(const Hypergraph& graph, const Clustering& clusters) {
  NetBuilder nets(clusters.count);
  std::vector<Vertex> vertices;
  for (size_t net = 0; net < graph.nets.size(); ++net) {
    vertices.clear();
    for (Vertex vertex : graph.nets[net]) vertices.push_back(clusters.of[vertex]);
    nets.Add(vertices, /*least=*/2);
  }
  return {clusters.Masses(graph.masses), std::move(nets).Finish()};
}

Partition MakePartition(const Hypergraph& graph, const BinLimits& bin_limits,
                        std::span<const Bin> bins) {
  Partition partition(bin_limits.caps, bin_limits.floor);
  for (double weight : bin_limits.weights) partition.OpenBin(weight);
  for (Vertex vertex = 0; vertex < graph.masses.size(); ++vertex) {
    if (bins[vertex] != kNoBin) partition.AddVertex(vertex, bins[vertex], graph.masses[vertex]);
  }
  for (Vertex vertex = 0; vertex < graph.masses.size(); ++vertex) {
    if (partition.Has(vertex)) continue;
    partition.AddVertex(vertex, partition.balance().Emptiest(), graph.masses[vertex]);
  }
  for (Net net = 0; net < graph.nets.size(); ++net) {
    for (Vertex vertex : graph.nets[net]) partition.Join(vertex, net);
  }
  return partition;
}

std::vector<Bin> Pack(std::span<const Mass> masses, const BinLimits& bin_limits) {
  const Mass total = std::accumulate(masses.begin(), masses.end(), Mass{1, 1});
  const auto size = [&](Mass mass) {
    return std::max(static_cast<double>(mass.users) / total.users,
                    static_cast<double>(mass.work) / total.work);
  };
  std::vector<std::pair<double, Vertex>> order;
  order.reserve(masses.size());
  for (Vertex vertex = 0; vertex < masses.size(); ++vertex) {
    order.emplace_back(size(masses[vertex]), vertex);
  }
  std::ranges::sort(order, std::greater());

  std::vector<Bin> bins(masses.size());
  std::vector<Mass> held(bin_limits.weights.size());
  for (const auto& [unused, vertex] : order) {
    double least = std::numeric_limits<double>::infinity();
    for (Bin bin = 0; bin < held.size(); ++bin) {
      const double fill = size(held[bin] + masses[vertex]) / bin_limits.weights[bin];
      if (fill >= least) continue;
      least = fill;
      bins[vertex] = bin;
    }
    held[bins[vertex]] = held[bins[vertex]] + masses[vertex];
  }
  return bins;
}

Adjacency Stars(const Hypergraph& graph) {
  return MergeParallel(Adjacency::Collect(graph.masses.size(), [&](auto add) {
    for (size_t net = 0; net < graph.nets.size(); ++net) {
      const std::span<const Vertex> vertices = graph.nets[net];
      for (size_t i = 1; i < vertices.size(); ++i) {
        add(vertices[0], Arc{vertices[i], 1});
        add(vertices[i], Arc{vertices[0], 1});
      }
    }
  }));
}

Adjacency Contract(const Adjacency& graph, const Clustering& clusters) {
  return MergeParallel(Adjacency::Collect(clusters.count, [&](auto add) {
    for (Vertex vertex = 0; vertex < graph.size(); ++vertex) {
      for (const Arc& arc : graph[vertex]) {
        const Vertex to = clusters.of[arc.to];
        if (to != clusters.of[vertex]) add(clusters.of[vertex], Arc{to, arc.weight});
      }
    }
  }));
}

}  // namespace kith::placement
