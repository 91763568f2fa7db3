#pragma once

#include <algorithm>
#include <cstdint>

#include "calls/checker.h"

namespace kith::ops {

// Larger numbers do not survive JSON.
inline constexpr uint64_t kMaxPlainItem = uint64_t{1} << 53;
// A counter beyond this comes from an import, and is too near that limit to be given to everyone.
inline constexpr uint64_t kMaxSharedItem = kMaxPlainItem - (uint64_t{1} << 40);
// More items than one user is likely to be given between a backup and its restore.
inline constexpr uint64_t kItemLeap = uint64_t{1} << 32;

// Where a restored cluster goes on numbering items. The original may have gone on since the backup,
// and so may other clusters restored from it. None hands out a million numbers a second, so the
// time in microseconds is beyond them all, and stays below kMaxPlainItem until the year 2255.
class ItemNumbering {
 public:
  // `highest` is the backup's greatest counter up to kMaxSharedItem. It counts as well, in case a
  // clock was wrong, and for every user, since a deletion passes its counter on to new users.
  ItemNumbering(uint64_t highest, uint64_t wall_micros)
      : leap_(kItemLeap + wall_micros % kItemLeap),
        floor_(std::max(wall_micros, highest + leap_)) {}

  // The counter that takes the place of a saved one.
  uint64_t After(uint64_t saved) const {
    const uint64_t limit = saved < kMaxPlainItem ? kMaxPlainItem : std::max(saved, kMaxLoadedItem);
    return std::max(floor_, saved + std::min(leap_, (limit - saved) / 2));
  }

 private:
  const uint64_t leap_;
  const uint64_t floor_;
};

}  // namespace kith::ops
