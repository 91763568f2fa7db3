#include "placement/scorer.h"

namespace kith::placement {

Scorer::Scorer(Smoothing smoothing) : spare_weight_(smoothing.spare_weight) {
  for (uint32_t count = 1; count <= kMaxCount; ++count) {
    pull_[count] = 1 - smoothing.softness / count;
  }
}

inline float Scorer::NetWeight(const Partition& partition, Net net, Bin from) const {
  const size_t span = partition.spread(net).size();
  if (span > partition.floor()) return 1;
  if (span == partition.floor() && partition.CountAt(net, from) > 1) return 1;
  return spare_weight_;
}

uint64_t Scorer::Score(const Partition& partition, Vertex vertex) {
  const Bin from = partition.bin(vertex);
  from_ = from;
  mass_ = partition.mass(vertex);
  attraction_.assign(partition.balance().bin_count(), 0);
  float* const attraction = attraction_.data();
  const std::span<const Net> nets = partition.nets(vertex);
  uint64_t steps = ScoringSteps(attraction_.size(), nets.size());
  // The counts are scattered over the heap; asking for all of them first overlaps the misses.
  for (Net net : nets) __builtin_prefetch(partition.spread(net).data());
  for (Net net : nets) {
    const float weight = NetWeight(partition, net, from);
    const std::span<const Presence> spread = partition.spread(net);
    steps += spread.size();
    for (const Presence& presence : spread) {
      attraction[presence.bin] += weight * Pull(presence.count - (presence.bin == from));
    }
  }
  return steps;
}

Choice Scorer::Best(const Partition& partition, Tariff tariff, double least, Bin barred) const {
  const Balance& balance = partition.balance();
  const double refund = balance.Rent(from_, balance.mass(from_) - mass_, mass_, tariff);
  Choice best{kNoBin, least};
  for (Bin bin = 0; bin < attraction_.size(); ++bin) {
    const double before_rent = Gain(bin) + refund;
    if (before_rent <= best.gain || bin == from_ || bin == barred) continue;
    if (!balance.Fits(bin, mass_)) continue;
    const double gain = before_rent - balance.Rent(bin, balance.mass(bin), mass_, tariff);
    if (gain > best.gain) best = {bin, gain};
  }
  return best;
}

float Scorer::GainOf(const Partition& partition, Vertex vertex, Bin to) const {
  const Bin from = partition.bin(vertex);
  float gain = 0;
  for (Net net : partition.nets(vertex)) {
    uint32_t here = 0;
    uint32_t there = 0;
    for (const Presence& presence : partition.spread(net)) {
      here += presence.bin == from ? presence.count : 0;
      there += presence.bin == to ? presence.count : 0;
    }
    gain += NetWeight(partition, net, from) * (Pull(there) - Pull(here - 1));
  }
  return gain;
}

}  // namespace kith::placement
