// Prices for room in the slots, which rise until no slot is over its limits: an augmented
// Lagrangian. Unlike hard limits, prices let a heavy vertex into a full slot and push out whoever
// values the room least.
#pragma once

#include <algorithm>
#include <vector>

#include "placement/balance.h"

namespace kith::placement {

// Const methods may be called from many threads at once.
class Market {
 public:
  // `unit` is a typical price. The total load and the weights stay as they are.
  Market(const Balance* balance, Tariff unit) : balance_(*balance), stalls_(balance->slot_count()) {
    const Load total = balance_.total();
    for (Slot slot = 0; slot < stalls_.size(); ++slot) {
      const Load limit = balance_.Room(slot) + balance_.load(slot);
      const double fraction = balance_.fraction(slot);
      stalls_[slot].users = {static_cast<double>(limit.users),
                             kUserSlope * unit.user / std::max(1.0, fraction * total.users)};
      stalls_[slot].work = {static_cast<double>(limit.work),
                            kWorkSlope * unit.work / std::max(1.0, fraction * total.work)};
    }
  }

  // What it costs to add `load` to the slot. A negative load gives a refund.
  double Charge(Slot slot, Load load) const {
    const Load held = balance_.load(slot);
    return stalls_[slot].users.Charge(held.users, load.users, stiffness_) +
           stalls_[slot].work.Charge(held.work, load.work, stiffness_);
  }

  // Raises the prices of slots that are over a limit and lowers the others. From now on a price
  // climbs with the load at `stiffness` times the usual slope. Call it before the first Charge.
  void Adjust(double stiffness) {
    for (Slot slot = 0; slot < stalls_.size(); ++slot) {
      stalls_[slot].users.Adjust(balance_.load(slot).users, stiffness_);
      stalls_[slot].work.Adjust(balance_.load(slot).work, stiffness_);
    }
    stiffness_ = stiffness;
  }

 private:
  // How many typical prices a slot's price rises by when it takes on one more share.
  static constexpr double kUserSlope = 10;
  static constexpr double kWorkSlope = 4;
  static constexpr double kDamping = 0.5;

  // A price that is linear in the load, and never negative.
  struct Curve {
    double limit = 0;
    double slope = 0;
    double at_limit = 0;

    double Price(double load, double stiffness) const {
      return std::max(0.0, at_limit + stiffness * slope * (load - limit));
    }
    double Charge(double held, double extra, double stiffness) const {
      const double before = Price(held, stiffness);
      const double after = Price(held + extra, stiffness);
      return before == after ? 0 : (after * after - before * before) / (2 * stiffness * slope);
    }
    void Adjust(double load, double stiffness) {
      at_limit += kDamping * (Price(load, stiffness) - at_limit);
    }
  };
  struct Stall {
    Curve users;
    Curve work;
  };

  const Balance& balance_;
  std::vector<Stall> stalls_;
  double stiffness_ = 0;
};

}  // namespace kith::placement
