#pragma once

#include <compare>
#include <cstdint>

#include "kith/internal/messages.pb.h"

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

inline Position FromWire(const wire::Position& position) {
  return {position.epoch(), position.number()};
}

inline void ToWire(Position position, wire::Position& out) {
  out.set_epoch(position.epoch);
  out.set_number(position.number);
}

}  // namespace kith
