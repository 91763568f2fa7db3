#include "placement/partition.h"

#include <utility>

#include "base/check.h"

namespace kith::placement {

void EraseUnordered(IndexList& list, uint32_t value) {
  auto* const found = std::find(list.begin(), list.end(), value);
  KITH_CHECK(found != list.end());
  *found = list.back();
  list.pop_back();
  constexpr size_t kMostSpareFactor = 4;
  if (list.size() * kMostSpareFactor < list.capacity()) list.shrink_to_fit();
}

Bin Partition::OpenBin(double weight) {
  const Bin bin = balance_.Open(weight);
  members_.resize(balance_.bin_count());
  return bin;
}

void Partition::AddVertex(Vertex vertex, Bin bin, Mass mass) {
  KITH_CHECK(!Has(vertex));
  vertices_.GrowToHold(vertex);
  vertices_[vertex].users = mass.users;
  vertices_[vertex].work = mass.work;
  Enlist(vertex, bin);
  balance_.Add(bin, mass);
}

void Partition::RemoveVertex(Vertex vertex) {
  KITH_CHECK(nets(vertex).empty() && mass(vertex).work == 0);
  balance_.Add(bin(vertex), -mass(vertex));
  Delist(vertex);
  vertices_[vertex] = {};
}

void Partition::AddWork(Vertex vertex, int32_t work) {
  vertices_[vertex].work += work;
  balance_.Add(bin(vertex), {0, work});
}

bool Partition::Join(Vertex vertex, Net net) {
  spreads_.GrowToHold(net);
  vertices_[vertex].nets.push_back(net);
  ++pins_;
  return Increment(net, bin(vertex));
}

bool Partition::Leave(Vertex vertex, Net net) {
  EraseUnordered(vertices_[vertex].nets, net);
  --pins_;
  const bool changed = Decrement(net, bin(vertex));
  if (spreads_[net].empty()) spreads_[net].shrink_to_fit();
  return changed;
}

void Partition::JoinAll(const Lists<Vertex>& members, const Lists<Net>& nets) {
  for (Vertex vertex = 0; vertex < nets.size(); ++vertex) {
    vertices_[vertex].nets.assign(nets[vertex].begin(), nets[vertex].end());
  }
  pins_ = members.items();
  cost_ = 0;
  spreads_ = {};
  if (members.size() > 0) spreads_.GrowToHold(members.size() - 1);
  const std::vector<Bin> bins = Assignment();
  std::vector<uint32_t> counts(balance_.bin_count());
  std::vector<Presence> spread(counts.size() + 1);
  for (Net net = 0; net < members.size(); ++net) {
    size_t span = 0;
    for (Vertex vertex : members[net]) {
      spread[span].bin = bins[vertex];
      span += counts[bins[vertex]]++ == 0;
    }
    for (size_t i = 0; i < span; ++i) spread[i].count = std::exchange(counts[spread[i].bin], 0);
    spreads_[net].assign(spread.data(), spread.data() + span);
    cost_ += CostOfSpan(span);
  }
}

void Partition::Move(Vertex vertex, Bin to) {
  const Bin from = bin(vertex);
  for (Net net : nets(vertex)) {
    Decrement(net, from);
    Increment(net, to);
  }
  balance_.Transfer(from, to, mass(vertex));
  Delist(vertex);
  Enlist(vertex, to);
}

std::vector<Bin> Partition::Assignment() const {
  std::vector<Bin> bins(vertex_limit());
  for (Vertex vertex = 0; vertex < vertex_limit(); ++vertex) bins[vertex] = bin(vertex);
  return bins;
}

bool Partition::Increment(Net net, Bin bin) {
  auto& spread = spreads_[net];
  for (Presence& presence : spread) {
    if (presence.bin != bin) continue;
    ++presence.count;
    return false;
  }
  cost_ += CostOfSpan(spread.size() + 1) - CostOfSpan(spread.size());
  spread.push_back({bin, 1});
  return true;
}

bool Partition::Decrement(Net net, Bin bin) {
  auto& spread = spreads_[net];
  auto* const presence = std::ranges::find(spread, bin, &Presence::bin);
  KITH_CHECK(presence != spread.end());
  if (--presence->count > 0) return false;
  cost_ -= CostOfSpan(spread.size()) - CostOfSpan(spread.size() - 1);
  *presence = spread.back();
  spread.pop_back();
  return true;
}

void Partition::Enlist(Vertex vertex, Bin bin) {
  vertices_[vertex].bin = bin;
  vertices_[vertex].position = members_[bin].size();
  members_[bin].push_back(vertex);
}

void Partition::Delist(Vertex vertex) {
  std::vector<Vertex>& members = members_[bin(vertex)];
  const uint32_t position = vertices_[vertex].position;
  members[position] = members.back();
  vertices_[members.back()].position = position;
  members.pop_back();
}

}  // namespace kith::placement
