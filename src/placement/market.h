// Prices for room in the bins, which rise until no bin is over its limits: an augmented
// Lagrangian. Unlike hard limits, prices let a heavy vertex into a full bin and push out whoever
// values the room least.
#pragma once

#include <algorithm>
#include <vector>

#include "placement/balance.h"

namespace kith::placement {

// Const methods may be called from many threads at once.
class Market {
 public:
  // `unit` is a typical price. The total mass and the weights stay as they are.
  Market(const Balance* balance, Tariff unit) : balance_(*balance), stalls_(balance->bin_count()) {
    const Mass total = balance_.total();
    for (Bin bin = 0; bin < stalls_.size(); ++bin) {
      const Mass limit = balance_.Room(bin) + balance_.mass(bin);
      const double fraction = balance_.fraction(bin);
      stalls_[bin].users = {static_cast<double>(limit.users),
                            kUserSlope * unit.user / std::max(1.0, fraction * total.users)};
      stalls_[bin].work = {static_cast<double>(limit.work),
                           kWorkSlope * unit.work / std::max(1.0, fraction * total.work)};
    }
  }

  // What it costs to add `mass` to the bin. A negative mass gives a refund.
  double Charge(Bin bin, Mass mass) const {
    const Mass held = balance_.mass(bin);
    return stalls_[bin].users.Charge(held.users, mass.users, stiffness_) +
           stalls_[bin].work.Charge(held.work, mass.work, stiffness_);
  }

  // Raises the prices of bins that are over a limit and lowers the others. From now on a price
  // climbs with the mass at `stiffness` times the usual slope. Call it before the first Charge.
  void Adjust(double stiffness) {
    for (Bin bin = 0; bin < stalls_.size(); ++bin) {
      stalls_[bin].users.Adjust(balance_.mass(bin).users, stiffness_);
      stalls_[bin].work.Adjust(balance_.mass(bin).work, stiffness_);
    }
    stiffness_ = stiffness;
  }

 private:
  // How many typical prices a bin's price rises by when it takes on one more share.
  static constexpr double kUserSlope = 10;
  static constexpr double kWorkSlope = 4;
  static constexpr double kDamping = 0.5;

  // A price that is linear in the mass, and never negative.
  struct Curve {
    double limit = 0;
    double slope = 0;
    double at_limit = 0;

    double Price(double mass, double stiffness) const {
      return std::max(0.0, at_limit + stiffness * slope * (mass - limit));
    }
    double Charge(double held, double extra, double stiffness) const {
      const double before = Price(held, stiffness);
      const double after = Price(held + extra, stiffness);
      return before == after ? 0 : (after * after - before * before) / (2 * stiffness * slope);
    }
    void Adjust(double mass, double stiffness) {
      at_limit += kDamping * (Price(mass, stiffness) - at_limit);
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
