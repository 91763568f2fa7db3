// The users' copies that one shard holds: their heads in memory, and their slots on disk.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include <absl/container/btree_map.h>
#include <absl/container/flat_hash_map.h>

#include "cluster/entry.h"
#include "graph/layout/row_cache.h"
#include "kv/group_commit.h"
#include "replication/core/position.h"

namespace kith {

// The value of a slot's position row.
struct SlotState {
  Position position;
  std::string resume_from;  // A staging slot holds the rows below this key.

  std::string Encode() const;
  static SlotState Decode(std::string_view value);
};

class Mastery;

// One user's copy on this shard. It also exists, without data, for a while after the shard has
// stopped holding the user, so that an older entry is recognised as older.
struct Copy {
  std::string user;
  Slot slot = 0;  // 0 if there is no data.
  // The session of the circuit in which the present master confirmed this copy; 0 if it has not.
  uint64_t confirmed_session = 0;
  std::shared_ptr<Mastery> mastery;  // Set while this shard acts as the master.
  wire::Entry entry;
  Position position;
  Slot staging_slot = 0;
  SlotState staging;
  // The last session of the leader's circuit in which the leader listed this copy.
  uint64_t listed_session = 0;
  // Once a mastery has ended, how many of the copy's last writes are known not to have been
  // committed.
  uint32_t uncommitted_writes = 0;
  // For Authority::MayBeErased: worked out once in a mastery, since it walks over all that was
  // removed.
  mutable std::optional<bool> purged;
};

// Methods that change a copy stage the change on the store, and the caller commits.
class Copies {
 public:
  using Ordered = absl::btree_map<std::string_view, Copy*>;

  // Reads the head of every copy on the disk.
  Copies(Executor& executor, GroupCommit& disk, RowCache& cache);

  Copy* Find(std::string_view user) const;
  // Readies the processor's cache for a Find of that user.
  void PrefetchPlace(std::string_view user) const { by_user_.prefetch(ToAbsl(user)); }
  const Ordered& ordered() const { return ordered_; }
  SlotRows RowsOf(const Copy& copy) const { return {disk_.store(), copy.slot}; }
  // Whether the copy's data dates from before the disk last lost writes.
  bool IsDoubted(const Copy& copy) const { return copy.slot <= last_doubted_slot_; }
  // Marks all the data now in `store` as doubted, for the Copies that are made from it next.
  static void DoubtAll(KvStore& store);

  Copy& Add(const std::string& user);
  void Erase(Copy& copy);
  // Returns the entry that it had. The head is not saved.
  wire::Entry SetEntry(Copy& copy, wire::Entry entry);
  void SaveHead(const Copy& copy);

  // These save the head.
  void MakeEmpty(Copy& copy, Position position);
  void DropData(Copy& copy);
  void BeginStaging(Copy& copy);
  void DropStaging(Copy& copy);
  void SwapInStaging(Copy& copy);

  // Commits a RowBatch, which takes the copy to `position`. False if the disk has failed.
  bool Write(Copy& copy, std::string_view rows, Position position);
  // Adds the rows of a RowBatch that are below `state.resume_from`, or all if that is empty.
  void WriteStaging(Copy& copy, std::string_view rows, SlotState state);

  // The latest Entry.load of any user here that is not erased; 0 if there is none.
  uint64_t latest_load() const { return by_load_.empty() ? 0 : by_load_.rbegin()->first; }
  bool has_garbage() const { return !garbage_.empty(); }

 private:
  Slot NewSlot();
  void Discard(Slot& slot);
  void ScheduleCollection(Duration rest = {});
  void CollectGarbage();

  Executor& executor_;
  GroupCommit& disk_;
  RowCache& cache_;
  // The map has its own copies of the ids, so that a look-up does not wait for a Copy's memory.
  absl::flat_hash_map<std::string, std::unique_ptr<Copy>> by_user_;
  Ordered ordered_;
  absl::btree_map<uint64_t, size_t> by_load_;  // How many copies each load has left here.
  Slot last_slot_ = 0;
  Slot last_doubted_slot_ = 0;
  // Slots still to be erased, each with the row key to go on from.
  absl::btree_map<Slot, std::string> garbage_;
  bool collection_scheduled_ = false;
  Lifetime lifetime_;
};

}  // namespace kith
