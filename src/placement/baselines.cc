// The two partitioners that the SPAR paper compares itself with.
#include <algorithm>
#include <array>
#include <cstdlib>
#include <limits>
#include <numeric>

#include <metis.h>

#include "base/mutex.h"
#include "placement/louvain.h"
#include "placement/offline.h"
#include "placement/shedder.h"

namespace kith::placement {
namespace {

// METIS may leave a part empty if one vertex is more than this much of a bin's share, and then it
// complains on standard output.
constexpr double kMostOfAShare = 0.25;

std::vector<Bin> WithinCaps(const Hypergraph& graph, const BinLimits& bin_limits,
                            std::span<const Bin> bins, uint64_t seed) {
  Partition partition = MakePartition(graph, bin_limits, bins);
  Shed(partition, seed);
  return partition.Assignment();
}

struct MetisGraph {
  MetisGraph(const Adjacency& adjacency, std::span<const Mass> vertex_masses, int64_t most_work) {
    for (Vertex vertex = 0; vertex < adjacency.size(); ++vertex) {
      for (const Arc& arc : adjacency[vertex]) {
        neighbours.push_back(arc.to);
        edge_weights.push_back(arc.weight);
      }
      starts.push_back(neighbours.size());
      masses.push_back(vertex_masses[vertex].users);
      masses.push_back(std::min(vertex_masses[vertex].work, most_work));
    }
  }

  std::vector<idx_t> starts = {0};
  std::vector<idx_t> neighbours;
  std::vector<idx_t> edge_weights;
  std::vector<idx_t> masses;
};

StatusOr<std::vector<Bin>> RunMetis(MetisGraph graph, const BinLimits& bin_limits,
                                    double total_weight, uint64_t seed) {
  idx_t vertices = graph.starts.size() - 1;
  idx_t constraints = 2;
  idx_t parts = bin_limits.weights.size();
  std::vector<real_t> shares;
  for (double weight : bin_limits.weights)
    shares.insert(shares.end(), constraints, weight / total_weight);
  std::array caps = {static_cast<real_t>(bin_limits.caps.users),
                     static_cast<real_t>(bin_limits.caps.work)};
  constexpr real_t kLeastCap = 1.001F;  // METIS refuses 1.
  for (real_t& cap : caps) cap = std::max(cap, kLeastCap);
  std::array<idx_t, METIS_NOPTIONS> options{};
  METIS_SetDefaultOptions(options.data());
  options[METIS_OPTION_SEED] = seed % std::numeric_limits<idx_t>::max();

  static Mutex one_at_a_time;  // METIS draws from one random sequence for the whole process.
  const MutexLock lock(one_at_a_time);
  idx_t cut = 0;
  std::vector<idx_t> bins(vertices);
  const int result =
      METIS_PartGraphKway(&vertices, &constraints, graph.starts.data(), graph.neighbours.data(),
                          graph.masses.data(), nullptr, graph.edge_weights.data(), &parts,
                          shares.data(), caps.data(), options.data(), &cut, bins.data());
  if (result == METIS_ERROR_MEMORY) return ResourceExhausted("METIS ran out of memory");
  if (result != METIS_OK) return Internal("METIS failed with code {}", result);
  return std::vector<Bin>(bins.begin(), bins.end());
}

}  // namespace

StatusOr<std::vector<Bin>> CutWithMetis(const Hypergraph& graph, const BinLimits& bin_limits,
                                        uint64_t seed) {
  constexpr size_t kMaxPins = std::numeric_limits<idx_t>::max() / 2;
  if (graph.nets.items() > kMaxPins) {
    return ResourceExhausted("METIS takes at most {} users and directed edges", kMaxPins);
  }
  const double total_weight =
      std::accumulate(bin_limits.weights.begin(), bin_limits.weights.end(), 0.0);
  const double most_of_total = kMostOfAShare * std::ranges::min(bin_limits.weights) / total_weight;
  const auto most_work = static_cast<int64_t>(most_of_total * graph.Total().work);
  if (bin_limits.weights.size() == 1 || most_work < 1 || most_of_total * graph.masses.size() < 1) {
    return PackCommunities(graph, bin_limits, seed);
  }
  KITH_ASSIGN_OR_RETURN(
      const std::vector<Bin> bins,
      RunMetis({Stars(graph), graph.masses, most_work}, bin_limits, total_weight, seed));
  return WithinCaps(graph, bin_limits, bins, seed);
}

std::vector<Bin> PackCommunities(const Hypergraph& graph, const BinLimits& bin_limits,
                                 uint64_t seed) {
  const Mass share = bin_limits.MeanShare(graph.Total());
  Louvain louvain(graph, seed);
  std::vector<Clustering> levels;
  do {
    levels.push_back(louvain.Merge(share));
  } while (levels.back().count < levels.back().of.size());
  std::vector<Bin> bins = Pack(louvain.masses(), bin_limits);
  for (; !levels.empty(); levels.pop_back()) bins = levels.back().Project(bins);
  return WithinCaps(graph, bin_limits, bins, seed);
}

}  // namespace kith::placement

namespace {

// One thread's generator, which gives the same sequence as the C library's own.
struct ThreadRandom {
  ThreadRandom() { initstate_r(1, state.data(), state.size(), &data); }

  alignas(int32_t) std::array<char, 128> state{};
  random_data data{};
};

thread_local ThreadRandom thread_random;

}  // namespace

// libmetis draws from rand(), and so do gRPC's threads. These stand in for the C library's, with a
// state for each thread, or a seed would not always give the same cut.
extern "C" void srand(unsigned seed) noexcept { srandom_r(seed, &thread_random.data); }

extern "C" int rand() noexcept {
  int32_t value = 0;
  random_r(&thread_random.data, &value);
  return value;
}
