// The stored record of what a slot's pages hold.
#pragma once

#include "graph/layout/slot.h"
#include "replication/core/position.h"

namespace kith {

inline wire::SlotState StateOf(const SlotPages& pages, const Standing& standing) {
  wire::SlotState state;
  ToWire(standing, *state.mutable_standing());
  state.set_sections(pages.sections);
  if (pages.newest_time != INT64_MIN) state.set_newest_time(pages.newest_time);
  return state;
}

inline SlotPages PagesOf(Slot slot, const wire::SlotState& state) {
  return {.newest_time = state.has_newest_time() ? state.newest_time() : INT64_MIN,
          .slot = slot,
          .sections = state.sections()};
}

}  // namespace kith
