#include "placement/partition.h"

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

Slot Partition::OpenSlot(double weight) {
  const Slot slot = balance_.Open(weight);
  members_.resize(balance_.slot_count());
  return slot;
}

void Partition::AddVertex(Vertex vertex, Slot slot, Load load) {
  KITH_CHECK(!Has(vertex));
  GrowToHold(vertices_, vertex);
  vertices_[vertex].users = load.users;
  vertices_[vertex].work = load.work;
  Enlist(vertex, slot);
  balance_.Add(slot, load);
}

void Partition::RemoveVertex(Vertex vertex) {
  KITH_CHECK(nets(vertex).empty() && load(vertex).work == 0);
  balance_.Add(slot(vertex), -load(vertex));
  Delist(vertex);
  vertices_[vertex] = {};
}

void Partition::AddWork(Vertex vertex, int32_t work) {
  vertices_[vertex].work += work;
  balance_.Add(slot(vertex), {0, work});
}

bool Partition::Join(Vertex vertex, Net net) {
  GrowToHold(spreads_, net);
  vertices_[vertex].nets.push_back(net);
  ++pins_;
  return Increment(net, slot(vertex));
}

bool Partition::Leave(Vertex vertex, Net net) {
  EraseUnordered(vertices_[vertex].nets, net);
  --pins_;
  const bool changed = Decrement(net, slot(vertex));
  if (spreads_[net].empty()) spreads_[net].shrink_to_fit();
  return changed;
}

void Partition::Move(Vertex vertex, Slot to) {
  const Slot from = slot(vertex);
  for (Net net : nets(vertex)) {
    Decrement(net, from);
    Increment(net, to);
  }
  balance_.Transfer(from, to, load(vertex));
  Delist(vertex);
  Enlist(vertex, to);
}

std::vector<Slot> Partition::Assignment() const {
  std::vector<Slot> slots(vertex_limit());
  for (Vertex vertex = 0; vertex < vertex_limit(); ++vertex) slots[vertex] = slot(vertex);
  return slots;
}

bool Partition::Increment(Net net, Slot slot) {
  auto& spread = spreads_[net];
  for (Presence& presence : spread) {
    if (presence.slot != slot) continue;
    ++presence.count;
    return false;
  }
  cost_ += CostOfSpan(spread.size() + 1) - CostOfSpan(spread.size());
  spread.push_back({slot, 1});
  return true;
}

bool Partition::Decrement(Net net, Slot slot) {
  auto& spread = spreads_[net];
  auto* const presence = std::ranges::find(spread, slot, &Presence::slot);
  KITH_CHECK(presence != spread.end());
  if (--presence->count > 0) return false;
  cost_ -= CostOfSpan(spread.size()) - CostOfSpan(spread.size() - 1);
  *presence = spread.back();
  spread.pop_back();
  return true;
}

void Partition::Enlist(Vertex vertex, Slot slot) {
  vertices_[vertex].slot = slot;
  vertices_[vertex].position = members_[slot].size();
  members_[slot].push_back(vertex);
}

void Partition::Delist(Vertex vertex) {
  std::vector<Vertex>& members = members_[slot(vertex)];
  const uint32_t position = vertices_[vertex].position;
  members[position] = members.back();
  vertices_[members.back()].position = position;
  members.pop_back();
}

}  // namespace kith::placement
