#include "placement/louvain.h"

#include <algorithm>
#include <numeric>
#include <utility>

namespace kith::placement {
namespace {

constexpr int kMaxPasses = 6;
// A pass that moves a smaller share of the vertices is the last.
constexpr double kSettledShare = 0.02;
constexpr size_t kLookAhead = 4;

std::vector<Vertex> Shuffled(size_t count, Random& random) {
  std::vector<Vertex> order(count);
  std::iota(order.begin(), order.end(), 0);
  for (size_t i = count; i > 1; --i) std::swap(order[i - 1], order[random.Below(i)]);
  return order;
}

// The communities of one level, each named after the vertex that it began with.
class Communities {
 public:
  Communities(std::span<const Mass> masses, std::span<const double> volumes)
      : of_(masses.size()), sums_(of_.size()), ties_(of_.size()), near_(of_.size() + 1) {
    std::iota(of_.begin(), of_.end(), 0);
    for (size_t i = 0; i < sums_.size(); ++i) sums_[i] = {masses[i], volumes[i]};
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
    sums_[from] = {sums_[from].mass - member.mass, sums_[from].volume - member.volume};
    size_t near = 0;
    for (const Arc& arc : member.arcs) {
      const Vertex community = of_[arc.to];
      near_[near] = community;
      near += ties_[community] == 0;
      ties_[community] += arc.weight;
    }
    const double share = member.volume / total_volume;
    Vertex best = from;
    double best_merit = ties_[from] - share * sums_[from].volume;
    for (const Vertex community : std::span(near_).first(near)) {
      // A merit is at most the ties, which rules out most without a look at their sums.
      const double ties = std::exchange(ties_[community], 0);
      if (ties <= best_merit) continue;
      const double merit = ties - share * sums_[community].volume;
      const Mass mass = sums_[community].mass + member.mass;
      if (merit > best_merit && mass.users <= limit.users && mass.work <= limit.work) {
        best = community;
        best_merit = merit;
      }
    }
    of_[member.vertex] = best;
    sums_[best] = {sums_[best].mass + member.mass, sums_[best].volume + member.volume};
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
  struct Sum {
    Mass mass;
    double volume = 0;
  };

  std::vector<Vertex> of_;
  std::vector<Sum> sums_;
  // Scratch space: a member's ties to each community, all zero between calls, and those that it
  // has.
  std::vector<uint32_t> ties_;
  std::vector<Vertex> near_;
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
    for (size_t i = 0; i < order.size(); ++i) {
      // In a random order, every list is a cache miss unless it is asked for early.
      __builtin_prefetch(graph_[order[std::min(i + kLookAhead, order.size() - 1)]].data());
      const Vertex vertex = order[i];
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
