// The users' copies that one shard holds: their heads in memory, and their slots on disk.
#pragma once

#include <deque>
#include <optional>
#include <string>
#include <string_view>

#include <absl/container/btree_map.h>
#include <absl/container/node_hash_map.h>

#include "base/run_queue.h"
#include "calls/schema.h"
#include "graph/layout/page_store.h"
#include "replication/host/copy.h"
#include "replication/host/garbage.h"
#include "replication/host/journal.h"

namespace kith {

// A record is erased once it is older than this, or the journal is larger.
struct JournalBounds {
  Duration time{};
  size_t bytes = 0;
};

// A snapshot that is being received.
struct Staging {
  SlotPages pages;
  Standing standing;
  std::string resume_from;  // It has the rows below this key.
};

// A method that returns nothing stages its change on the store, and the caller commits. The others
// see to that, and return false if the disk has failed.
class Copies {
 public:
  // It is empty until a CopyLoader has filled it.
  Copies(Executor& executor, GroupCommit& disk, size_t cache_bytes, const JournalBounds& bounds);

  const CopyTable& table() const { return table_; }
  Copy* Find(std::string_view user) const { return table_.Find(user); }
  PageStore& pages() const { return pages_; }
  SlotRows RowsOf(const Copy& copy, Caching caching = Caching::kPeek) const {
    return {pages_, copy.pages, caching};
  }
  // Null if there is none.
  const Staging* StagingOf(const Copy& copy) const;
  // Whether the copy's data dates from before the disk last lost writes.
  bool IsDoubted(const Copy& copy) const { return copy.pages.slot <= last_doubted_slot_; }
  // Marks all the data now in `store` as doubted, for the Copies that are made from it next.
  static void DoubtAll(KvStore& store);

  // These two do not save the head.
  Copy& Add(const wire::Entry& entry);
  void SetEntry(Copy& copy, const wire::Entry& entry);
  void SaveHead(const Copy& copy);
  void Erase(Copy& copy);

  // These save the head.
  void MakeEmpty(Copy& copy, const Standing& standing);
  void DropData(Copy& copy);
  void DropStaging(Copy& copy);

  // Applies a RowBatch, which takes the copy to `standing`. It is durable after the next sync.
  bool Write(Copy& copy, std::string_view rows, const Standing& standing);
  // As Write, for a change that is this copy's alone, and that no follower is ever sent.
  bool Amend(Copy& copy, std::string_view rows, const Standing& standing);
  // Starts a snapshot afresh. WriteStaging must come next, and saves the head.
  void BeginStaging(Copy& copy);
  // Adds the rows of a RowBatch that are below `resume_from` to the copy's snapshot. If that is
  // empty it adds all, and the snapshot replaces the copy.
  bool WriteStaging(Copy& copy, std::string_view rows, const Standing& standing,
                    std::string resume_from);
  // Makes a whole copy light. Also false, with nothing changed, if its shared rows are too many for
  // one turn, or of types that `schema` lacks.
  bool Lighten(Copy& copy, const Schema& schema);

  // Has the copy count as whole at that position, with the rows that it has. The lists that a light
  // one lacks are then empty.
  bool TakeAsWhole(Copy& copy, Position position);

  // See Journal::WritesSince.
  std::optional<std::string> WritesSince(const Copy& copy, Position base, bool light) {
    return journal_.WritesSince(copy.pages.slot, copy.last_record_, copy.standing(), base, light);
  }

  // The latest Entry.load of any user here that is not erased; 0 if there is none.
  uint64_t latest_load() const { return by_load_.empty() ? 0 : by_load_.rbegin()->first; }
  bool has_garbage() const { return !garbage_.empty(); }

  // Starts whatever is due of folding, shortening the journal and collecting garbage.
  void Tick() { chores_.Request(); }
  void Report(Metrics& metrics) const;

 private:
  friend class CopyLoader;

  // A copy that has had unfolded writes since that record.
  struct Unfolded {
    uint64_t record = 0;
    CopyIndex copy = 0;
  };

  void CountLoad(const wire::Entry& entry, int change);
  Slot NewSlot();
  void Discard(SlotPages& pages);
  void DiscardStaging(const Copy& copy);
  void ApplyJournalled(Copy& copy, uint64_t record, std::string_view rows,
                       const Standing& standing);
  // Rewrites the copy's pages with what it has in memory, and commits.
  bool Fold(Copy& copy);
  // Commits the copy's staged pages with its standing.
  bool CommitPages(Copy& copy);
  void FoldOldest();
  // Takes one step towards erasing the journal's oldest records, if they are from before `time`.
  bool ShortenJournal(Instant time);
  // Does one short piece of background work, if any is due.
  bool DoChore();
  void DoChores();

  Executor& executor_;
  GroupCommit& disk_;
  const JournalBounds bounds_;
  CopyTable table_;
  absl::node_hash_map<CopyIndex, Staging> stagings_;
  mutable PageStore pages_;
  Journal journal_;
  Garbage garbage_;
  std::deque<Unfolded> unfolded_;              // Oldest first. Some have been folded since.
  absl::btree_map<uint64_t, size_t> by_load_;  // How many copies each load has left here.
  Slot last_slot_ = 0;
  Slot last_reserved_slot_ = 0;
  Slot last_doubted_slot_ = 0;
  Instant last_write_at_{};
  QueuedJob chores_;
};

}  // namespace kith
