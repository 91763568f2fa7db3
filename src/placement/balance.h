// How full each shard is, how full it may be, and what its remaining room is worth.
#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>
#include <string_view>
#include <vector>

#include "base/status.h"

namespace kith::placement {

// A shard's dense number inside this library. Unlike a ShardId, it is used again once its shard is
// removed.
using Bin = uint32_t;
inline constexpr Bin kNoBin = std::numeric_limits<Bin>::max();

inline constexpr double kMinWeight = 1e-3;
inline constexpr double kMaxWeight = 1e6;

// InvalidArgument unless `weight` is from kMinWeight to kMaxWeight.
Status ValidateWeight(double weight);

// InvalidArgument, naming the cap, unless it is from 1 to kMaxShards: no shard is fuller than that.
Status ValidateCap(std::string_view name, double cap);

// What a vertex adds to its bin, in the two things that are balanced.
struct Mass {
  int64_t users = 0;
  int64_t work = 0;

  Mass operator+(Mass other) const { return {users + other.users, work + other.work}; }
  Mass operator-(Mass other) const { return {users - other.users, work - other.work}; }
  Mass operator-() const { return {-users, -work}; }
};

// The most that a shard may hold, as a multiple of its share.
struct Caps {
  double users = 1;
  double work = 1;
};

// What one user and one unit of work cost, in copies, on a shard that has reached its cap.
struct Tariff {
  double user = 0;
  double work = 0;
};

class Balance {
 public:
  explicit Balance(Caps caps) : caps_(caps) {}

  // Opens the lowest free bin.
  Bin Open(double weight);
  // From now on the bin has no share, so whatever it still holds is over its limit.
  void Close(Bin bin);

  // Sets the limits as if the bins that are far below their share were as full as the others,
  // until that much mass has arrived.
  void AwaitArrivals();
  void StopAwaiting() { awaited_ = {}; }

  // Mass arrives or, if negative, departs.
  void Add(Bin bin, Mass mass);
  void Transfer(Bin from, Bin to, Mass mass) {
    bins_[from].mass = bins_[from].mass - mass;
    bins_[to].mass = bins_[to].mass + mass;
  }

  Bin bin_count() const { return bins_.size(); }  // Counts closed bins too.
  bool IsOpen(Bin bin) const { return bins_[bin].weight > 0; }
  double weight(Bin bin) const { return bins_[bin].weight; }
  double fraction(Bin bin) const { return bins_[bin].fraction; }
  Mass mass(Bin bin) const { return bins_[bin].mass; }
  Mass total() const { return total_; }
  Caps caps() const { return caps_; }

  // What the bin can still take; negative if it is over a limit. A limit is never below the share
  // rounded up, or small totals could not be placed at all.
  Mass Room(Bin bin) const {
    return Mass{Limit(UserShare(bin), caps_.users), Limit(WorkShare(bin), caps_.work)} - mass(bin);
  }
  bool Fits(Bin bin, Mass extra) const {
    const Mass room = Room(bin);
    return extra.users <= room.users && extra.work <= room.work;
  }
  // Work up to `tolerated_work` above the share does not count as over.
  bool IsOver(Bin bin, int64_t tolerated_work = 0) const {
    const Mass room = Room(bin);
    return room.users < 0 || (room.work < 0 && mass(bin).work > WorkShare(bin) + tolerated_work);
  }
  bool AnyOver() const;

  // The price of holding `extra` on top of `base`: nothing up to the bin's share, then rising
  // steeply to the tariff at its cap. It keeps the last room for those who gain most from it.
  double Rent(Bin bin, Mass base, Mass extra, Tariff tariff) const {
    return tariff.user * Pressure(base.users, extra.users, UserShare(bin), caps_.users) +
           tariff.work * Pressure(base.work, extra.work, WorkShare(bin), caps_.work);
  }

  // The open bin that one more user would leave least full, of those below their share of users.
  Bin Emptiest() const;

  // The fullest open bin's mass over its share; 1 when there is no mass.
  double Imbalance(int64_t Mass::* dimension) const;

 private:
  struct BinState {
    double weight = 0;
    double fraction = 0;  // The bin's share of the sum of the weights.
    Mass mass;
  };

  double UserShare(Bin bin) const { return fraction(bin) * (total_.users + awaited_.users); }
  double WorkShare(Bin bin) const { return fraction(bin) * (total_.work + awaited_.work); }

  static int64_t Limit(double share, double cap) {
    constexpr double kRounding = 1e-6;  // Errs towards the lower limit.
    return static_cast<int64_t>(std::max(share * cap, share + 1) - kRounding);
  }

  static double Pressure(int64_t base, int64_t extra, double share, double cap) {
    const double above = base + 0.5 * extra - share;
    if (above <= 0) return 0;
    const double used = std::min(1.0, above / std::max(1.0, share * (cap - 1)));
    return extra * (used * used) * (used * used);
  }

  void Reweigh();

  Caps caps_;
  std::vector<BinState> bins_;
  Mass total_;
  Mass awaited_;  // Counted in the shares, though it has not arrived.
};

}  // namespace kith::placement
