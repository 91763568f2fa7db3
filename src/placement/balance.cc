#include "placement/balance.h"

#include "base/limits.h"

namespace kith::placement {

Status ValidateWeight(double weight) {
  if (weight >= kMinWeight && weight <= kMaxWeight) return OkStatus();
  return InvalidArgument("a weight must be from {} to {}, not {}", kMinWeight, kMaxWeight, weight);
}

Status ValidateCap(std::string_view name, double cap) {
  if (cap >= 1 && cap <= kMaxShards) return OkStatus();
  return InvalidArgument("the {} cap must be from 1 to {}, not {}", name, kMaxShards, cap);
}

Slot Balance::Open(double weight) {
  Slot slot = 0;
  while (slot < slot_count() && IsOpen(slot)) ++slot;
  if (slot == slot_count()) slots_.emplace_back();
  slots_[slot].weight = weight;
  Reweigh();
  return slot;
}

void Balance::Close(Slot slot) {
  slots_[slot].weight = 0;
  Reweigh();
}

void Balance::AwaitArrivals() {
  constexpr double kFarBelow = 0.8;
  Load settled;
  double settled_fraction = 0;
  for (const SlotState& slot : slots_) {
    if (slot.load.users < kFarBelow * slot.fraction * total_.users) continue;
    settled = settled + slot.load;
    settled_fraction += slot.fraction;
  }
  const auto shortfall = [&](int64_t Load::* dimension) {
    return std::max<int64_t>(0, settled.*dimension / settled_fraction - total_.*dimension);
  };
  awaited_ = {shortfall(&Load::users), shortfall(&Load::work)};
}

void Balance::Add(Slot slot, Load load) {
  slots_[slot].load = slots_[slot].load + load;
  total_ = total_ + load;
  awaited_.users -= std::clamp<int64_t>(load.users, 0, awaited_.users);
  awaited_.work -= std::clamp<int64_t>(load.work, 0, awaited_.work);
}

bool Balance::AnyOver() const {
  for (Slot slot = 0; slot < slot_count(); ++slot) {
    if (IsOver(slot)) return true;
  }
  return false;
}

Slot Balance::Emptiest() const {
  Slot best = kNoSlot;
  double least = std::numeric_limits<double>::infinity();
  for (Slot slot = 0; slot < slot_count(); ++slot) {
    if (load(slot).users >= fraction(slot) * (total_.users + 1)) continue;
    const double fill = (load(slot).users + 1) / weight(slot);
    if (fill < least) {
      least = fill;
      best = slot;
    }
  }
  return best;
}

double Balance::Imbalance(int64_t Load::* dimension) const {
  double worst = 1;
  if (total_.*dimension == 0) return worst;
  for (const SlotState& slot : slots_) {
    if (slot.weight == 0) continue;
    worst = std::max(worst, slot.load.*dimension / (slot.fraction * total_.*dimension));
  }
  return worst;
}

void Balance::Reweigh() {
  double sum = 0;
  for (const SlotState& slot : slots_) sum += slot.weight;
  for (SlotState& slot : slots_) slot.fraction = slot.weight / sum;
}

}  // namespace kith::placement
