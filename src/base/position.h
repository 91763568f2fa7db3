// Where a copy is in its user's sequence of writes.
#pragma once

#include <compare>
#include <cstdint>

namespace kith {

// Names a write, and the state of a copy after it. Number 0 is the empty copy. Of a master's and
// its guards' copies, the one with the greatest position has every committed write that any has.
struct Position {
  uint64_t epoch = 0;
  uint64_t number = 0;

  auto operator<=>(const Position&) const = default;

  // A copy that is known to be damaged is given epoch 0, which no write has. It then matches no
  // other copy, and ranks below all sound ones.
  Position Spoilt() const { return {0, number + 1}; }
  bool is_spoilt() const { return epoch == 0; }
};

// How far a copy has got. A whole copy has all of its user's rows. A light one has only the shared
// rows, and hears only of the writes that change those, so its two positions are equal.
struct Standing {
  Position last;
  Position last_shared;  // The last write that changed shared rows.
  bool is_light = false;

  bool operator==(const Standing&) const = default;

  static Standing At(Position position, bool is_light) { return {position, position, is_light}; }

  // The position that a step of that form must name.
  Position For(bool light_step) const { return light_step ? last_shared : last; }
  Standing After(Position write, bool changes_shared) const {
    return {write, changes_shared ? write : last_shared, is_light};
  }
  Standing Spoilt() const { return At(last.Spoilt(), is_light); }
};

}  // namespace kith
