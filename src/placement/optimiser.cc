#include <algorithm>
#include <future>
#include <thread>
#include <utility>

#include "base/random.h"
#include "placement/annealer.h"
#include "placement/louvain.h"
#include "placement/offline.h"
#include "placement/shedder.h"

namespace kith::placement {
namespace {

constexpr double kStepsPerSecond = 6e8;
constexpr double kMaxEffort = 24 * 60 * 60;
// A small graph gains nothing from more sweeps, and so is done long before its effort is spent.
constexpr uint32_t kMaxSweeps = 1000;
constexpr double kCoarseShareOfEffort = 0.35;

// A bin holds at least this many of the largest clusters, or they could not be balanced.
constexpr double kLeastClustersPerBin = 4;
constexpr double kClusterGrowthPerLevel = 8;
constexpr double kLeastClusterLimit = 2;
// Close communities are also busy ones; they stay whole at up to this much more work a user.
constexpr double kClusterWorkAllowance = 2;
constexpr size_t kPinsWorthAThread = 100'000;

constexpr double kClusterTemperature = 0.2;
constexpr double kVertexTemperature = 0.05;
constexpr double kSoftness = 0.5;

constexpr double kPricedShareOfEffort = 0.8;
constexpr double kImprovingTemperature = 0.1;
constexpr double kPolishingTemperature = 0.01;
constexpr uint64_t kMovesPerReservedMove = 10;

struct Level {
  Clustering clusters;  // How this level groups the vertices of the next finer one.
  Hypergraph graph;
};

uint32_t ThreadsOf(const Search& search) {
  return search.threads > 0 ? search.threads : std::max(1U, std::thread::hardware_concurrency());
}

// Makes ever coarser graphs of communities, and returns the finest first.
std::vector<Level> Coarsen(const Hypergraph& graph, const BinLimits& bin_limits,
                           const Search& search) {
  const Mass share = bin_limits.MeanShare(graph.Total());
  std::vector<Mass> limits;
  for (double parts = kLeastClustersPerBin; share.users / parts >= kLeastClusterLimit;) {
    limits.push_back({static_cast<int64_t>(share.users / parts),
                      static_cast<int64_t>(kClusterWorkAllowance * share.work / parts)});
    parts *= kClusterGrowthPerLevel;
  }
  Louvain louvain(graph, search.seed);
  std::vector<Level> levels(limits.size());
  const bool overlap = ThreadsOf(search) > 1 && graph.nets.items() >= kPinsWorthAThread;
  // One level's nets are contracted while the next level's communities are found.
  std::future<void> contracting;
  for (size_t i = 0; i < levels.size(); ++i) {
    levels[i].clusters = louvain.Merge(limits[limits.size() - 1 - i]);
    if (contracting.valid()) contracting.get();
    contracting = std::async(overlap ? std::launch::async : std::launch::deferred, [&, i] {
      levels[i].graph = Contract(i == 0 ? graph : levels[i - 1].graph, levels[i].clusters);
    });
  }
  if (contracting.valid()) contracting.get();
  return levels;
}

// Anneals with `share` of the search's effort.
AnnealOptions Schedule(const Search& search, double share, double temperature) {
  return {.sweeps = kMaxSweeps,
          .steps = 1 + static_cast<uint64_t>(share * search.effort * kStepsPerSecond),
          .temperature = temperature,
          .softness = kSoftness,
          .seed = search.seed,
          .threads = ThreadsOf(search)};
}

std::vector<Bin> Annealed(const Hypergraph& graph, const BinLimits& bin_limits,
                          std::span<const Bin> bins, const AnnealOptions& options) {
  const auto anneal = [&](auto partition) {
    Anneal(partition, options);
    return partition.Assignment();
  };
  return DensePartition::Suits(graph, bin_limits) ? anneal(DensePartition(graph, bin_limits, bins))
                                                  : anneal(MakePartition(graph, bin_limits, bins));
}

void Reassign(Partition& partition, std::span<const Bin> bins) {
  for (Vertex vertex = 0; vertex < bins.size(); ++vertex) {
    if (partition.bin(vertex) != bins[vertex]) partition.Move(vertex, bins[vertex]);
  }
}

}  // namespace

Status ValidateEffort(double effort) {
  if (effort >= 0 && effort <= kMaxEffort) return OkStatus();
  return InvalidArgument("the effort must be from 0 to {} seconds, not {}", kMaxEffort, effort);
}

std::vector<Bin> Optimise(const Hypergraph& graph, const BinLimits& bin_limits,
                          const Search& search) {
  if (bin_limits.weights.size() == 1 || graph.nets.items() == graph.nets.size()) {
    return Pack(graph.masses, bin_limits);  // Every assignment costs the same.
  }
  std::vector<Level> levels = Coarsen(graph, bin_limits, search);
  std::vector<Bin> bins =
      Pack(levels.empty() ? graph.masses : levels.back().graph.masses, bin_limits);
  const double level_share = kCoarseShareOfEffort / std::max<size_t>(levels.size(), 1);
  for (; !levels.empty(); levels.pop_back()) {
    bins = levels.back().clusters.Project(Annealed(
        levels.back().graph, bin_limits, bins, Schedule(search, level_share, kClusterTemperature)));
  }
  bins = Annealed(graph, bin_limits, bins,
                  Schedule(search, 1 - kCoarseShareOfEffort, kVertexTemperature));
  Partition partition = MakePartition(graph, bin_limits, bins);
  Shed(partition, search.seed);
  return partition.Assignment();
}

void Improve(Partition& partition, const Homes& homes, const Search& search) {
  const std::vector<Bin> before = partition.Assignment();
  const uint64_t cost_before = partition.cost();
  const bool was_over = partition.balance().AnyOver();

  // Prices find far more than hard limits do, but the shedding after them may overspend.
  AnnealOptions priced = Schedule(search, kPricedShareOfEffort, kImprovingTemperature);
  priced.homes = homes;
  priced.homes.max_away -= homes.max_away / kMovesPerReservedMove;
  Anneal(partition, priced);
  Shed(partition, search.seed);
  if (homes.CountAway(partition) > homes.max_away || (partition.balance().AnyOver() && !was_over)) {
    Reassign(partition, before);
  }

  AnnealOptions strict = Schedule(search, 1 - kPricedShareOfEffort, kPolishingTemperature);
  strict.homes = homes;
  strict.hard_limits = true;
  Anneal(partition, strict);
  if (partition.cost() >= cost_before && !was_over) Reassign(partition, before);
}

}  // namespace kith::placement
