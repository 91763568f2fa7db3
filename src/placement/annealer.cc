#include "placement/annealer.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <utility>
#include <vector>

#include "base/check.h"
#include "base/random.h"
#include "placement/crew.h"
#include "placement/market.h"
#include "placement/scorer.h"

namespace kith::placement {
namespace {

// The vertices of a batch choose against the same state, in parallel, and then move in order.
constexpr uint32_t kMaxBatch = 4096;
constexpr uint32_t kMinBatchesPerSweep = 16;
// A worker claims vertices with about this many pins at a time.
constexpr uint64_t kPinsPerClaim = 1024;
// With fewer pins a batch is over before another thread has woken.
constexpr uint64_t kPinsPerThread = 100'000;
constexpr size_t kNoiseLevels = 1024;
constexpr uint64_t kStepsPerMovedNet = 20;
constexpr double kSpareWeight = 0.3;
// Prices stiffen towards the end, which leaves little over the limits.
constexpr double kFinalStiffness = 8;

// Taking the best of gains plus Gumbel noise draws each with its Boltzmann probability.
std::array<float, kNoiseLevels> GumbelQuantiles() {
  std::array<float, kNoiseLevels> quantiles{};
  for (size_t i = 0; i < kNoiseLevels; ++i) {
    quantiles[i] = -std::log(-std::log((i + 0.5) / kNoiseLevels));
  }
  return quantiles;
}

template <typename AnyPartition, typename AnyScorer>
class Annealer {
 public:
  // `away` counts the vertices that are not at home.
  Annealer(AnyPartition* partition, const AnnealOptions& options, uint64_t away)
      : partition_(*partition),
        options_(options),
        market_(&partition->balance(), ScaledTariff(*partition, 1)),
        random_(options.seed),
        toll_(options.homes.toll),
        away_(away),
        claim_(1 + kPinsPerClaim * partition->vertex_limit() / (partition->pins() + 1)),
        workers_(std::clamp<uint64_t>(partition->pins() / kPinsPerThread, 1, options.threads)),
        crew_(workers_.size(), [this](uint32_t member) { ProposeBatch(workers_[member]); }) {}

  void Run() {
    for (uint32_t sweep = 0; sweep < options_.sweeps && steps_ < options_.steps; ++sweep) {
      const uint64_t steps_before = steps_;
      // Counts the coming sweep as done, so that the last one is cold.
      Cool(std::min(1.0, std::max((sweep + 1.0) / options_.sweeps,
                                  static_cast<double>(steps_ + sweep_steps_) / options_.steps)));
      Sweep();
      sweep_steps_ = steps_ - steps_before;
    }
  }

 private:
  struct Proposal {
    Bin to = kNoBin;
    float luck = 0;  // The noise in favour of the move.
  };
  struct alignas(128) Worker {  // Aligned so that workers share no cache line.
    AnyScorer scorer;
    uint64_t steps = 0;
  };

  void Cool(double progress) {
    const double heat = 1 - progress;
    temperature_ = options_.temperature * heat;
    const Smoothing smoothing{.softness = static_cast<float>(options_.softness * heat),
                              .spare_weight = static_cast<float>(kSpareWeight * heat)};
    for (Worker& worker : workers_) worker.scorer = AnyScorer(smoothing);
    market_.Adjust(std::pow(options_.stiffness, heat) + kFinalStiffness * std::pow(progress, 4));
    AdjustToll();
  }

  // Keeps the allowance of moves for those who gain most, by pricing the others out.
  void AdjustToll() {
    constexpr double kNearlyAll = 0.98;
    constexpr double kFactor = 1.1;
    constexpr double kLeastRise = 0.01;
    toll_ = away_ > kNearlyAll * options_.homes.max_away
                ? std::min<double>(toll_ * kFactor + kLeastRise, partition_.cost())
                : std::max(options_.homes.toll, toll_ / kFactor);
  }

  void Sweep() {
    const Vertex limit = partition_.vertex_limit();
    const uint32_t batch = std::clamp(limit / kMinBatchesPerSweep, 1U, kMaxBatch);
    for (first_ = 0; first_ < limit; first_ += batch) {
      proposals_.assign(std::min(batch, limit - first_), {});
      batch_seed_ = random_.Next();
      claimed_ = 0;
      crew_.Run();
      for (uint32_t i = 0; i < proposals_.size(); ++i) {
        if (proposals_[i].to != kNoBin) MoveIfStillGood(first_ + i, proposals_[i]);
      }
    }
    for (Worker& worker : workers_) steps_ += std::exchange(worker.steps, 0);
  }

  void ProposeBatch(Worker& worker) {
    while (true) {
      const size_t begin = claimed_.fetch_add(claim_, std::memory_order_relaxed);
      if (begin >= proposals_.size()) return;
      for (size_t i = begin; i < std::min(begin + claim_, proposals_.size()); ++i) {
        proposals_[i] = Propose(first_ + i, worker);
      }
    }
  }

  Proposal Propose(Vertex vertex, Worker& worker) const {
    if (!partition_.Has(vertex) || partition_.pinned(vertex)) return {};
    const Balance& balance = partition_.balance();
    worker.steps += worker.scorer.Score(partition_, vertex);
    Random random(batch_seed_ + vertex);
    const double temperature = temperature_ * std::sqrt(partition_.nets(vertex).size() + 1.0);
    const auto noise = [&] { return temperature * noise_[random.Below(kNoiseLevels)]; };
    const double most_noise = temperature * noise_.back();

    const Bin from = partition_.bin(vertex);
    const Mass mass = partition_.mass(vertex);
    const double refund = Toll(vertex, from) - market_.Charge(from, -mass);
    const double luck_here = noise();
    double best = luck_here;
    Proposal proposal;
    for (Bin to = 0; to < balance.bin_count(); ++to) {
      double gain = worker.scorer.Gain(to) + refund;
      if (gain + most_noise <= best || to == from || !balance.IsOpen(to)) continue;
      const double luck = noise();
      gain += luck - Toll(vertex, to);
      if (gain <= best || !Admits(to, mass)) continue;
      gain -= market_.Charge(to, mass);
      if (gain <= best) continue;
      best = gain;
      proposal = {to, static_cast<float>(luck - luck_here)};
    }
    return proposal;
  }

  // Earlier moves of the batch may have taken the gain or the room.
  void MoveIfStillGood(Vertex vertex, Proposal proposal) {
    const Bin from = partition_.bin(vertex);
    const Bin to = proposal.to;
    const uint64_t away =
        away_ + options_.homes.IsAway(vertex, to) - options_.homes.IsAway(vertex, from);
    if (away > away_ && away > options_.homes.max_away) return;
    const Mass mass = partition_.mass(vertex);
    if (!Admits(to, mass)) return;
    const double gain = workers_[0].scorer.GainOf(partition_, vertex, to) + Toll(vertex, from) -
                        Toll(vertex, to) - market_.Charge(from, -mass) - market_.Charge(to, mass);
    steps_ += kStepsPerMovedNet * partition_.nets(vertex).size();
    if (gain + proposal.luck <= 0) return;
    partition_.Move(vertex, to);
    away_ = away;
  }

  bool Admits(Bin bin, Mass mass) const {
    return !options_.hard_limits || partition_.balance().Fits(bin, mass);
  }

  double Toll(Vertex vertex, Bin bin) const {
    return options_.homes.IsAway(vertex, bin) ? toll_ + partition_.inertia(vertex) : 0;
  }

  AnyPartition& partition_;
  const AnnealOptions options_;
  const std::array<float, kNoiseLevels> noise_ = GumbelQuantiles();
  Market market_;
  Random random_;
  double temperature_ = 0;
  double toll_;
  uint64_t away_;
  uint64_t steps_ = 0;
  uint64_t sweep_steps_ = 0;

  // The batch of vertices that is being worked on.
  Vertex first_ = 0;
  uint64_t batch_seed_ = 0;
  std::vector<Proposal> proposals_;
  const size_t claim_;
  std::vector<Worker> workers_;
  alignas(128) std::atomic<size_t> claimed_ = 0;
  Crew crew_;
};

}  // namespace

uint64_t Homes::CountAway(const Partition& partition) const {
  uint64_t away = 0;
  for (Vertex vertex = 0; vertex < bins.size(); ++vertex)
    away += IsAway(vertex, partition.bin(vertex));
  return away;
}

void Anneal(Partition& partition, const AnnealOptions& options) {
  Annealer<Partition, Scorer>(&partition, options, options.homes.CountAway(partition)).Run();
}

void Anneal(DensePartition& partition, const AnnealOptions& options) {
  KITH_CHECK(options.homes.bins.empty());
  Annealer<DensePartition, DenseScorer>(&partition, options, /*away=*/0).Run();
}

}  // namespace kith::placement
