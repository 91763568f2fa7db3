#include "placement/hypergraph.h"

#include <algorithm>
#include <functional>
#include <numeric>

namespace kith::placement {
namespace {

// Makes an Adjacency list by list, summing the arcs of each that lead to the same vertex.
class ArcMerger {
 public:
  ArcMerger(size_t vertices, size_t most_arcs) : weights_(vertices), arcs_(vertices + 1) {
    merged_.Reserve(most_arcs);
  }

  // It has no branch, since whether an arc is new cannot be predicted.
  void Add(Arc arc) {
    arcs_[count_].to = arc.to;
    count_ += weights_[arc.to] == 0;
    weights_[arc.to] += arc.weight;
  }

  void EndList() {
    const std::span<Arc> arcs(arcs_.data(), std::exchange(count_, 0));
    for (Arc& arc : arcs) arc.weight = std::exchange(weights_[arc.to], 0);
    merged_.Append(arcs);
  }

  Adjacency Finish() && { return std::move(merged_); }

 private:
  Adjacency merged_;
  std::vector<uint32_t> weights_;
  std::vector<Arc> arcs_;
  size_t count_ = 0;
};

}  // namespace

void NetBuilder::Add(std::span<const Vertex> vertices, size_t least) {
  distinct_.resize(std::max(distinct_.size(), vertices.size()));
  size_t count = 0;
  for (Vertex vertex : vertices) {
    distinct_[count] = vertex;
    count += std::exchange(seen_[vertex], 1) == 0;
  }
  const std::span<const Vertex> net(distinct_.data(), count);
  for (Vertex vertex : net) seen_[vertex] = 0;
  if (count >= least) nets_.Append(net);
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
  NetBuilder nets(clusters.count, graph.nets.items());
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
  partition.JoinAll(graph.nets, Transpose(graph.nets, graph.masses.size()));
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
  const size_t vertices = graph.masses.size();
  const auto ends = Lists<Vertex>::Collect(vertices, [&](auto add) {
    for (size_t net = 0; net < graph.nets.size(); ++net) {
      const std::span<const Vertex> members = graph.nets[net];
      for (size_t i = 1; i < members.size(); ++i) {
        add(members[0], members[i]);
        add(members[i], members[0]);
      }
    }
  });
  ArcMerger merger(vertices, ends.items());
  for (Vertex vertex = 0; vertex < vertices; ++vertex) {
    for (Vertex to : ends[vertex]) merger.Add({to, 1});
    merger.EndList();
  }
  return std::move(merger).Finish();
}

Adjacency Contract(const Adjacency& graph, const Clustering& clusters) {
  const auto members = Lists<Vertex>::Collect(clusters.count, [&](auto add) {
    for (Vertex vertex = 0; vertex < graph.size(); ++vertex) add(clusters.of[vertex], vertex);
  });
  ArcMerger merger(clusters.count, graph.items());
  for (Vertex cluster = 0; cluster < clusters.count; ++cluster) {
    for (Vertex vertex : members[cluster]) {
      for (const Arc& arc : graph[vertex]) {
        const Vertex to = clusters.of[arc.to];
        if (to != cluster) merger.Add({to, arc.weight});
      }
    }
    merger.EndList();
  }
  return std::move(merger).Finish();
}

}  // namespace kith::placement
