// How full each shard is, how full it may be, and what its remaining room is worth.
#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>
#include <string_view>
#include <vector>

#include "base/status.h"

namespace kith::placement {

// A shard's dense number inside this library. Unlike a ShardId it is used again.
using Slot = uint32_t;
inline constexpr Slot kNoSlot = std::numeric_limits<Slot>::max();

inline constexpr double kMinWeight = 1e-3;
inline constexpr double kMaxWeight = 1e6;

// InvalidArgument unless `weight` is from kMinWeight to kMaxWeight.
Status ValidateWeight(double weight);

// InvalidArgument, naming the cap, unless it is from 1 to kMaxShards: no shard is fuller than that.
Status ValidateCap(std::string_view name, double cap);

// The two things that are balanced.
struct Load {
  int64_t users = 0;
  int64_t work = 0;

  Load operator+(Load other) const { return {users + other.users, work + other.work}; }
  Load operator-(Load other) const { return {users - other.users, work - other.work}; }
  Load operator-() const { return {-users, -work}; }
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

  // Opens the lowest free slot.
  Slot Open(double weight);
  // From now on the slot has no share, so whatever it still holds is over its limit.
  void Close(Slot slot);

  // Sets the limits as if the slots that are far below their share were as full as the others,
  // until that much load has arrived.
  void AwaitArrivals();
  void StopAwaiting() { awaited_ = {}; }

  // Load arrives or, if negative, departs.
  void Add(Slot slot, Load load);
  void Transfer(Slot from, Slot to, Load load) {
    slots_[from].load = slots_[from].load - load;
    slots_[to].load = slots_[to].load + load;
  }

  Slot slot_count() const { return slots_.size(); }  // Closed ones too.
  bool IsOpen(Slot slot) const { return slots_[slot].weight > 0; }
  double weight(Slot slot) const { return slots_[slot].weight; }
  double fraction(Slot slot) const { return slots_[slot].fraction; }
  Load load(Slot slot) const { return slots_[slot].load; }
  Load total() const { return total_; }
  Caps caps() const { return caps_; }

  // What the slot can still take; negative if it is over a limit. A limit is never below the share
  // rounded up, or small totals could not be placed at all.
  Load Room(Slot slot) const {
    return Load{Limit(UserShare(slot), caps_.users), Limit(WorkShare(slot), caps_.work)} -
           load(slot);
  }
  bool Fits(Slot slot, Load extra) const {
    const Load room = Room(slot);
    return extra.users <= room.users && extra.work <= room.work;
  }
  // Work up to `tolerated_work` above the share does not count as over.
  bool IsOver(Slot slot, int64_t tolerated_work = 0) const {
    const Load room = Room(slot);
    return room.users < 0 || (room.work < 0 && load(slot).work > WorkShare(slot) + tolerated_work);
  }
  bool AnyOver() const;

  // The price of holding `extra` on top of `base`: nothing up to the slot's share, then rising
  // steeply to the tariff at its cap. It keeps the last room for those who gain most from it.
  double Rent(Slot slot, Load base, Load extra, Tariff tariff) const {
    return tariff.user * Pressure(base.users, extra.users, UserShare(slot), caps_.users) +
           tariff.work * Pressure(base.work, extra.work, WorkShare(slot), caps_.work);
  }

  // The open slot that one more user would leave least full, of those below their share of users.
  Slot Emptiest() const;

  // The fullest open slot's load over its share; 1 when there is no load.
  double Imbalance(int64_t Load::* dimension) const;

 private:
  struct SlotState {
    double weight = 0;
    double fraction = 0;  // Of the sum of the weights.
    Load load;
  };

  double UserShare(Slot slot) const { return fraction(slot) * (total_.users + awaited_.users); }
  double WorkShare(Slot slot) const { return fraction(slot) * (total_.work + awaited_.work); }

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
  std::vector<SlotState> slots_;
  Load total_;
  Load awaited_;  // Counted in the shares, though it has not arrived.
};

}  // namespace kith::placement
