#include "placement/shedder.h"

#include <algorithm>
#include <utility>

namespace kith::placement {
namespace {

constexpr size_t kMoveSample = 16;
// A sample of this size is tried when the small one has failed. Most of it is ruled out by
// arithmetic alone.
constexpr size_t kWideSample = 64;
constexpr size_t kExchangeBins = 4;
// What a move costs beside its copies: one heavy vertex is shed rather than many light ones.
constexpr double kMoveCost = 0.25;
constexpr double kAnyGain = -std::numeric_limits<double>::infinity();

}  // namespace

Shedder::Shedder(Partition* partition, Smoothing smoothing, uint64_t seed, MoveFunction move)
    : partition_(*partition), scorer_(smoothing), random_(seed), move_(std::move(move)) {}

uint32_t Shedder::Run(uint64_t max_steps, int64_t tolerated_work) {
  const Balance& balance = partition_.balance();
  uint64_t steps = 0;
  while (true) {
    const uint64_t steps_before = steps;
    uint32_t over = 0;
    for (Bin bin = 0; bin < balance.bin_count(); ++bin) {
      if (!balance.IsOver(bin, tolerated_work)) continue;
      ++over;
      if (steps < max_steps && Step(bin)) ++steps;
    }
    if (steps == steps_before) return over;
  }
}

bool Shedder::Step(Bin bin) {
  if (MoveOne(bin, Sample(bin, kMoveSample))) return true;
  const std::vector<Vertex> sample = Sample(bin, kWideSample);
  if (MoveOne(bin, sample)) return true;
  if (partition_.balance().Room(bin).users < 0) return EvictLightest(sample);
  return Exchange(bin, sample);
}

bool Shedder::MoveOne(Bin bin, const std::vector<Vertex>& sample) {
  const Balance& balance = partition_.balance();
  int64_t most_work = -1;
  for (Bin other = 0; other < balance.bin_count(); ++other) {
    const Mass room = balance.Room(other);
    if (room.users > 0) most_work = std::max(most_work, room.work);
  }
  const bool too_many_users = balance.Room(bin).users < 0;
  const Tariff tariff = ScaledTariff(partition_, kRentLevel);
  Candidate best;
  for (Vertex vertex : sample) {
    const int64_t work = partition_.mass(vertex).work;
    const int64_t relief = too_many_users ? 1 : work;
    if (relief == 0 || work > most_work) continue;
    scorer_.Score(partition_, vertex);
    const Choice choice = scorer_.Best(partition_, tariff, kAnyGain);
    const double merit = (choice.gain - kMoveCost - partition_.inertia(vertex)) / relief;
    if (choice.bin != kNoBin && merit > best.merit) best = {vertex, choice.bin, merit};
  }
  if (best.to == kNoBin) return false;
  move_(best.vertex, best.to);
  return true;
}

// The last resort, when the bins with room for a user have none for its work. Exchanges can mend
// that afterwards.
bool Shedder::EvictLightest(const std::vector<Vertex>& sample) {
  const Balance& balance = partition_.balance();
  Bin to = kNoBin;
  for (Bin bin = 0; bin < balance.bin_count(); ++bin) {
    const Mass room = balance.Room(bin);
    if (room.users > 0 && (to == kNoBin || room.work > balance.Room(to).work)) to = bin;
  }
  if (to == kNoBin || sample.empty()) return false;
  move_(std::ranges::min(sample, {}, [&](Vertex v) { return partition_.mass(v).work; }), to);
  return true;
}

bool Shedder::Exchange(Bin bin, const std::vector<Vertex>& sample) {
  const Balance& balance = partition_.balance();
  std::vector<std::pair<int64_t, Bin>> roomiest;
  for (Bin other = 0; other < balance.bin_count(); ++other) {
    const int64_t room = balance.Room(other).work;
    if (room > 0) roomiest.emplace_back(-room, other);
  }
  const size_t tries = std::min(roomiest.size(), kExchangeBins);
  std::ranges::partial_sort(roomiest, roomiest.begin() + tries);
  for (size_t i = 0; i < tries; ++i) {
    if (ExchangeWith(bin, sample, roomiest[i].second)) return true;
  }
  return false;
}

bool Shedder::ExchangeWith(Bin bin, const std::vector<Vertex>& sample, Bin other) {
  struct Offer {
    Vertex vertex;
    int64_t work;
    double gain;
  };
  const auto offers = [&](const std::vector<Vertex>& vertices, Bin to, int64_t most_work) {
    std::vector<Offer> result;
    for (Vertex vertex : vertices) {
      const int64_t work = partition_.mass(vertex).work;
      if (work > most_work) continue;
      const double gain = scorer_.GainOf(partition_, vertex, to);
      result.push_back({vertex, work, gain - kMoveCost - partition_.inertia(vertex)});
    }
    return result;
  };
  const int64_t room = partition_.balance().Room(other).work;
  const std::vector<Offer> incoming =
      offers(Sample(other, kWideSample), bin, partition_.balance().mass(bin).work);
  if (incoming.empty()) return false;
  const int64_t heaviest = std::ranges::max(incoming, {}, &Offer::work).work;

  Candidate best;
  Vertex partner = 0;
  for (const Offer& out : offers(sample, other, heaviest + room)) {
    for (const Offer& in : incoming) {
      const int64_t relief = out.work - in.work;
      if (relief <= 0 || relief > room) continue;
      const double merit = (out.gain + in.gain) / relief;
      if (merit <= best.merit) continue;
      best = {out.vertex, other, merit};
      partner = in.vertex;
    }
  }
  if (best.to == kNoBin) return false;
  move_(best.vertex, other);
  move_(partner, bin);
  return true;
}

// One unpinned member from each of `size` equal stretches of the bin: all of a small one.
std::vector<Vertex> Shedder::Sample(Bin bin, size_t size) {
  const std::span<const Vertex> members = partition_.members(bin);
  size = std::min(size, members.size());
  std::vector<Vertex> sample;
  sample.reserve(size);
  for (size_t i = 0; i < size; ++i) {
    const size_t begin = i * members.size() / size;
    const size_t end = (i + 1) * members.size() / size;
    const Vertex vertex = members[begin + random_.Below(end - begin)];
    if (!partition_.pinned(vertex)) sample.push_back(vertex);
  }
  return sample;
}

void Shed(Partition& partition, uint64_t seed, Smoothing smoothing) {
  Shedder(&partition, smoothing, seed, [&](Vertex vertex, Bin to) {
    partition.Move(vertex, to);
  }).Run();
}

}  // namespace kith::placement
