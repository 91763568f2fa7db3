// What has expired must not be read, on any copy, though its master has yet to erase it. A slot's
// *veil* is that erasure, made in memory and only for reads. They then need no test of their own,
// and every count equals its list.
#pragma once

#include <cstdint>
#include <optional>

#include <absl/container/node_hash_map.h>

#include "graph/layout/slot.h"
#include "graph/layout/unfolded_rows.h"

namespace kith {

class PageStore;

class Veils {
 public:
  explicit Veils(PageStore& pages) : pages_(pages) {}

  // Between these two, every read of a slot is as of `now_millis`. EndRead returns false if a slot
  // had over kMaxExpiredRows to hide, and so what was read may not be used.
  void BeginRead(int64_t now_millis);
  bool EndRead();

  // Call this before anything of a slot that may expire is read, cached or not. It returns what
  // stands for the slot's unfolded rows, or null if they do themselves.
  const UnfoldedRows* Draw(const SlotPages& slot);

  // Call this when a slot that may expire is changed or erased. `soonest` is the earliest expiry
  // that the change adds, or INT64_MIN to forget the slot.
  void OnChange(const SlotPages& slot, int64_t soonest);

 private:
  struct Veil {
    int64_t next = INT64_MIN;  // Nothing that it shows expires before this.
    std::optional<UnfoldedRows> rows;
  };

  // Returns nothing if the read has missed rows, or there are too many.
  std::optional<Veil> Make(const SlotPages& slot, int64_t now_millis);
  void DropWhatWasDerived(const SlotPages& slot);

  PageStore& pages_;
  absl::node_hash_map<Slot, Veil> by_slot_;
  std::optional<int64_t> now_;
  bool has_too_many_ = false;
};

}  // namespace kith
