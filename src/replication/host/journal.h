// A shard's recent writes, in the order in which it applied them. They are what a sync makes
// durable, while the pages follow later, and what a follower that is a little behind is sent.
#pragma once

#include <deque>
#include <optional>
#include <string>
#include <string_view>

#include "base/position.h"
#include "graph/layout/keys.h"
#include "kv/group_commit.h"

namespace kith {

struct JournalEntry {
  Slot slot = 0;
  // The low bits of the number of the record that has the slot's write before this one.
  uint32_t previous_record = 0;
  // Only their positions are kept.
  Standing before;
  Standing after;
  std::string_view rows;  // A RowBatch.
};

// Entries are held back until the disk's next commit, and are then one value of the store: a
// *record*. Records are numbered from 1.
class Journal {
 public:
  using Visitor = absl::FunctionRef<void(uint64_t record, const JournalEntry&)>;

  Journal(const Executor& clock, GroupCommit& disk);
  ~Journal();
  Journal(const Journal&) = delete;
  Journal& operator=(const Journal&) = delete;

  // Call it first, for each stored record, oldest first. It visits the record's entries.
  void Replay(uint64_t number, std::string_view record, Visitor visit);
  // New records get numbers above those, and above `last_used`.
  void NumberAbove(uint64_t last_used) { last_record_ = std::max(last_record_, last_used); }

  // Returns the number of the entry's record.
  uint64_t Append(const JournalEntry& entry);
  // Stages what is held back, and returns the number of the last record.
  uint64_t Seal();

  // The RowBatch that takes a slot from `base` to `now`, where `last_record` has its last write.
  // With `light`, `base` is a light copy's position, but the rows are whole. Nothing if the journal
  // no longer has all those writes, or they are too many.
  std::optional<std::string> WritesSince(Slot slot, uint32_t last_record, const Standing& now,
                                         Position base, bool light);

  size_t bytes() const { return bytes_; }
  // The last of the few records that EraseOldest would erase, if they were made before `time`.
  std::optional<uint64_t> OldestBefore(Instant time) const;
  // Stages that. The pages must have those records' writes.
  void EraseOldest();

 private:
  // Records that follow one another, and are erased together.
  struct Span {
    uint64_t first = 0;
    uint64_t last = 0;
    size_t bytes = 0;
    Instant began{};
  };

  void NoteRecord(uint64_t number, size_t bytes);

  const Executor& clock_;
  GroupCommit& disk_;
  std::string held_back_;
  uint64_t last_record_ = 0;
  std::deque<Span> spans_;
  size_t bytes_ = 0;
};

}  // namespace kith
