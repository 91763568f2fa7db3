#pragma once

#include <string>
#include <vector>

#include <absl/container/btree_map.h>

#include "replication/host/copies.h"

namespace kith {

// Fills empty Copies from their disk, in short steps. Nothing else may use them until it is done.
class CopyLoader {
 public:
  explicit CopyLoader(Copies& copies) : copies_(copies) {}

  // Returns false once all is read.
  bool Step();

 private:
  // In this order.
  enum class Stage { kHeads, kIndex, kStates, kStatelessSlots, kJournal, kDone };

  struct Owner {
    Slot slot = 0;
    CopyIndex copy = 0;
    bool is_staging = false;
    bool has_state = false;
    uint64_t folded_through = 0;
  };

  // The owners of some neighbouring slots. Heads come in order of user, and one large tree would
  // wait for memory at each.
  struct Bucket {
    std::vector<Owner> owners;
    bool is_sorted = false;
  };

  Owner* FindOwner(Slot slot);
  bool IndexSome();
  // Visits the next few rows with that prefix, and returns whether there are more.
  bool ScanSome(std::string_view prefix, int rows,
                absl::FunctionRef<void(std::string_view key, std::string_view value)> visit);
  void ReadHead(std::string_view value);
  void ReadState(Slot slot, std::string_view value);
  bool DiscardSomeStatelessSlots();
  void Replay(uint64_t record, const JournalEntry& entry);
  bool StepInStage();

  Copies& copies_;
  Stage stage_ = Stage::kHeads;
  std::string from_;  // The stage's next key, or empty at its start.
  CopyIndex next_to_index_ = 0;
  uint64_t next_bucket_ = 0;
  absl::btree_map<uint64_t, Bucket> buckets_;
  uint64_t last_folded_ = 0;
  // Reused, to save allocations.
  wire::CopyHead head_;
  wire::SlotState state_;
};

}  // namespace kith
