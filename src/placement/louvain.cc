#include "placement/louvain.h"

#include <numeric>
#include <utility>

namespace kith::placement {
namespace {

constexpr int kMaxPasses = 6;
// A pass that moves a smaller share of the vertices is the last.
constexpr double kSettledShare = 0.02;

std::vector<Vertex> Shuffled(size_t count, Random& random) {
  std::vector<Vertex> order(count);
  std::iota(order.begin(), order.end(), 0);
  for (size_t i = count; i > 1; --i) std::swap(order[i - 1], order[random.Below(i)]);
  return order;
}

// The communities of one level, each named after the vertex that it began with.
class Communities {
 public:
  Communities(std::vector<Mass> masses, std::vector<double> volumes)
      : of_(masses.size()),
        masses_(std::move(masses)),
        volumes_(std::move(volumes)),
        ties_(of_.size()) {
    std::iota(of_.begin(), of_.end(), 0);
  }

  struct Member {
    Vertex vertex;
    std::span<const Arc> arcs;
    Mass mass;
    double volume;
  };

  // Puts the member where modularity is highest. Returns whether it moved.
  bool Settle(const Member& member, double total_volume, Mass limit) {
    const Vertex from = of_[member.vertex];
    masses_[from] = masses_[from] - member.mass;
    volumes_[from] -= member.volume;
    for (const Arc& arc : member.arcs) ties_[of_[arc.to]] += arc.weight;
    const auto merit = [&](Vertex community) {
      return ties_[community] - member.volume * volumes_[community] / total_volume;
    };
    Vertex best = from;
    double best_merit = merit(from);
    for (const Arc& arc : member.arcs) {
      const Vertex community = of_[arc.to];
      if (ties_[community] == 0) continue;
      const Mass mass = masses_[community] + member.mass;
      if (merit(community) > best_merit && mass.users <= limit.users && mass.work <= limit.work) {
        best = community;
        best_merit = merit(community);
      }
      ties_[community] = 0;
    }
    of_[member.vertex] = best;
    masses_[best] = masses_[best] + member.mass;
    volumes_[best] += member.volume;
    return best != from;
  }

  Clustering Numbered() const {
    constexpr Vertex kUnnumbered = std::numeric_limits<Vertex>::max();
    Clustering clusters;
    std::vector<Vertex> numbers(of_.size(), kUnnumbered);
    for (Vertex community : of_) {
      if (numbers[community] == kUnnumbered) numbers[community] = clusters.count++;
      clusters.of.push_back(numbers[community]);
    }
    return clusters;
  }

 private:
  std::vector<Vertex> of_;
  std::vector<Mass> masses_;
  std::vector<double> volumes_;
  std::vector<uint64_t> ties_;  // Scratch space, all zero between calls.
};

}  // namespace

Louvain::Louvain(const Hypergraph& graph, uint64_t seed)
    : graph_(Stars(graph)), masses_(graph.masses), volumes_(masses_.size()), random_(seed) {
  for (Vertex vertex = 0; vertex < graph_.size(); ++vertex) {
    for (const Arc& arc : graph_[vertex]) volumes_[vertex] += arc.weight;
    total_volume_ += volumes_[vertex];
  }
}

Clustering Louvain::Merge(Mass limit) {
  Communities communities(masses_, volumes_);
  const std::vector<Vertex> order = Shuffled(graph_.size(), random_);
  for (int pass = 0; pass < kMaxPasses; ++pass) {
    size_t moved = 0;
    for (Vertex vertex : order) {
      if (graph_[vertex].empty()) continue;
      moved += communities.Settle({vertex, graph_[vertex], masses_[vertex], volumes_[vertex]},
                                  total_volume_, limit);
    }
    if (moved <= kSettledShare * order.size()) break;
  }

  Clustering clusters = communities.Numbered();
  std::vector<double> volumes(clusters.count);
  for (Vertex vertex : order) volumes[clusters.of[vertex]] += volumes_[vertex];
  volumes_ = std::move(volumes);
  masses_ = clusters.Masses(masses_);
  graph_ = Contract(graph_, clusters);
  return clusters;
}

}  // namespace kith::placement
