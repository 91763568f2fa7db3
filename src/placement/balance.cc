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

Bin Balance::Open(double weight) {
  Bin bin = 0;
  while (bin < bin_count() && IsOpen(bin)) ++bin;
  if (bin == bin_count()) bins_.emplace_back();
  bins_[bin].weight = weight;
  Reweigh();
  return bin;
}

void Balance::Close(Bin bin) {
  bins_[bin].weight = 0;
  Reweigh();
}

void Balance::AwaitArrivals() {
  constexpr double kFarBelow = 0.8;
  Mass settled;
  double settled_fraction = 0;
  for (const BinState& bin : bins_) {
    if (bin.mass.users < kFarBelow * bin.fraction * total_.users) continue;
    settled = settled + bin.mass;
    settled_fraction += bin.fraction;
  }
  const auto shortfall = [&](int64_t Mass::* dimension) {
    return std::max<int64_t>(0, settled.*dimension / settled_fraction - total_.*dimension);
  };
  awaited_ = {shortfall(&Mass::users), shortfall(&Mass::work)};
}

void Balance::Add(Bin bin, Mass mass) {
  bins_[bin].mass = bins_[bin].mass + mass;
  total_ = total_ + mass;
  awaited_.users -= std::clamp<int64_t>(mass.users, 0, awaited_.users);
  awaited_.work -= std::clamp<int64_t>(mass.work, 0, awaited_.work);
}

bool Balance::AnyOver() const {
  for (Bin bin = 0; bin < bin_count(); ++bin) {
    if (IsOver(bin)) return true;
  }
  return false;
}

Bin Balance::Emptiest() const {
  Bin best = kNoBin;
  double least = std::numeric_limits<double>::infinity();
  for (Bin bin = 0; bin < bin_count(); ++bin) {
    if (mass(bin).users >= fraction(bin) * (total_.users + 1)) continue;
    const double fill = (mass(bin).users + 1) / weight(bin);
    if (fill < least) {
      least = fill;
      best = bin;
    }
  }
  return best;
}

double Balance::Imbalance(int64_t Mass::* dimension) const {
  double worst = 1;
  if (total_.*dimension == 0) return worst;
  for (const BinState& bin : bins_) {
    if (bin.weight == 0) continue;
    worst = std::max(worst, bin.mass.*dimension / (bin.fraction * total_.*dimension));
  }
  return worst;
}

void Balance::Reweigh() {
  double sum = 0;
  for (const BinState& bin : bins_) sum += bin.weight;
  for (BinState& bin : bins_) bin.fraction = bin.weight / sum;
}

}  // namespace kith::placement
