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

Load Hypergraph::Total() const { return std::accumulate(loads.begin(), loads.end(), Load{}); }

Load Bins::MeanShare(Load total) const {
  const auto slots = static_cast<int64_t>(weights.size());
  return {(total.users + slots - 1) / slots, (total.work + slots - 1) / slots};
}

std::vector<Load> Clustering::Loads(std::span<const Load> vertex_loads) const {
  std::vector<Load> loads(count);
  for (Vertex vertex = 0; vertex < of.size(); ++vertex) {
    loads[of[vertex]] = loads[of[vertex]] + vertex_loads[vertex];
  }
  return loads;
}

std::vector<Slot> Clustering::Project(std::span<const Slot> cluster_slots) const {
  std::vector<Slot> slots(of.size());
  for (Vertex vertex = 0; vertex < of.size(); ++vertex) slots[vertex] = cluster_slots[of[vertex]];
  return slots;
}

Hypergraph Contract(const Hypergraph& graph, const Clustering& clusters) {
  NetBuilder nets(clusters.count);
  std::vector<Vertex> vertices;
  for (size_t net = 0; net < graph.nets.size(); ++net) {
    vertices.clear();
    for (Vertex vertex : graph.nets[net]) vertices.push_back(clusters.of[vertex]);
    nets.Add(vertices, /*least=*/2);
  }
  return {clusters.Loads(graph.loads), std::move(nets).Finish()};
}

Partition MakePartition(const Hypergraph& graph, const Bins& bins, std::span<const Slot> slots) {
  Partition partition(bins.caps, bins.floor);
  for (double weight : bins.weights) partition.OpenSlot(weight);
  for (Vertex vertex = 0; vertex < graph.loads.size(); ++vertex) {
    if (slots[vertex] != kNoSlot) partition.AddVertex(vertex, slots[vertex], graph.loads[vertex]);
  }
  for (Vertex vertex = 0; vertex < graph.loads.size(); ++vertex) {
    if (partition.Has(vertex)) continue;
    partition.AddVertex(vertex, partition.balance().Emptiest(), graph.loads[vertex]);
  }
  for (Net net = 0; net < graph.nets.size(); ++net) {
    for (Vertex vertex : graph.nets[net]) partition.Join(vertex, net);
  }
  return partition;
}

std::vector<Slot> Pack(std::span<const Load> loads, const Bins& bins) {
  const Load total = std::accumulate(loads.begin(), loads.end(), Load{1, 1});
  const auto size = [&](Load load) {
    return std::max(static_cast<double>(load.users) / total.users,
                    static_cast<double>(load.work) / total.work);
  };
  std::vector<std::pair<double, Vertex>> order;
  order.reserve(loads.size());
  for (Vertex vertex = 0; vertex < loads.size(); ++vertex) {
    order.emplace_back(size(loads[vertex]), vertex);
  }
  std::ranges::sort(order, std::greater());

  std::vector<Slot> slots(loads.size());
  std::vector<Load> held(bins.weights.size());
  for (const auto& [unused, vertex] : order) {
    double least = std::numeric_limits<double>::infinity();
    for (Slot slot = 0; slot < held.size(); ++slot) {
      const double fill = size(held[slot] + loads[vertex]) / bins.weights[slot];
      if (fill >= least) continue;
      least = fill;
      slots[vertex] = slot;
    }
    held[slots[vertex]] = held[slots[vertex]] + loads[vertex];
  }
  return slots;
}

Adjacency Stars(const Hypergraph& graph) {
  return MergeParallel(Adjacency::Collect(graph.loads.size(), [&](auto add) {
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
