// Positions as they are sent and stored.
#pragma once

#include "base/position.h"
#include "kith/internal/messages.pb.h"

namespace kith {

inline Position FromWire(const wire::Position& position) {
  return {position.epoch(), position.number()};
}

inline void ToWire(Position position, wire::Position& out) {
  out.set_epoch(position.epoch);
  out.set_number(position.number);
}

inline Standing FromWire(const wire::Standing& standing) {
  const Position last = FromWire(standing.last());
  return {last, standing.has_last_shared() ? FromWire(standing.last_shared()) : last,
          standing.light()};
}

inline void ToWire(const Standing& standing, wire::Standing& out) {
  ToWire(standing.last, *out.mutable_last());
  if (standing.last_shared != standing.last)
    ToWire(standing.last_shared, *out.mutable_last_shared());
  out.set_light(standing.is_light);
}

}  // namespace kith
