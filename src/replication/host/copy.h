// What a shard keeps in memory of each copy that it holds, in about a hundred bytes.
#pragma once

#include <array>
#include <cstring>
#include <limits>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include <absl/container/flat_hash_set.h>

#include "base/bytes.h"
#include "base/position.h"
#include "base/prefetch.h"
#include "cluster/entry.h"
#include "graph/layout/slot.h"
#include "net/circuits.h"

namespace kith {

// Numbers the copies on one shard densely. It is not stored.
using CopyIndex = uint32_t;

// Counts the sessions that a shard has begun with others, from 1.
using Era = uint32_t;

// One user's copy on this shard. It also exists, without data, for a while after the shard has
// stopped holding the user, so that an older entry is recognised as older.
class Copy {
 public:
  // All that comes before the positions.
  static constexpr size_t kBytesThatFeedsRead = 48;

  // The user's id. The view lasts until the entry changes.
  std::string_view id() const {
    std::string_view field = encoded_entry().substr(1);
    const size_t size = TakeVarint(field);
    return field.substr(0, size);
  }
  std::string user() const { return std::string(id()); }
  void PrefetchId() const { Prefetch(entry_.get()); }

  // It is decoded for each call. What reads need of it is at hand below.
  wire::Entry entry() const;
  void ReadEntry(wire::Entry& into) const;
  std::string_view encoded_entry() const {
    uint16_t size = 0;
    std::memcpy(&size, entry_.get(), sizeof size);
    return {entry_.get() + sizeof size, size};
  }
  ShardId master() const { return master_; }
  ShardMask guards_and_joining() const { return guards_and_joining_; }
  bool is_deleting() const { return is_deleting_; }
  bool has_audience_floor() const { return has_audience_floor_; }

  CopyIndex index() const { return index_; }
  bool has_data() const { return pages.slot != 0; }
  Standing standing() const { return {last_.Unpack(), last_shared_.Unpack(), is_light_}; }

  // Of a mastery that rests: its followers were known to be in sync in this era.
  Era checked_in() const { return confirmed_session; }

  SlotPages pages;
  // The low bits of the circuit's session in which the present master confirmed this copy; 0 if it
  // has not. At the master it holds checked_in() instead.
  uint32_t confirmed_session = 0;
  // Once a mastery has ended, how many of the copy's last writes are known not to have been
  // committed.
  uint16_t uncommitted_writes = 0;
  bool is_mastered : 1 = false;       // This shard acts as the master.
  mutable bool is_awake : 1 = false;  // And has a Mastery for it now.
  // The mastery dates from before the shard started, and has not taken over again yet.
  mutable bool is_dormant : 1 = false;
  // The leader has been told that the user is being written with too few guards.
  bool is_reported_written : 1 = false;
  // For Authority::MayBeErased: worked out once in a mastery.
  mutable bool knows_if_purged : 1 = false;
  mutable bool is_purged : 1 = false;

 private:
  friend class Copies;
  friend class CopyLoader;
  friend class CopyTable;

  // A Position in 48 bits for each part, which lasts for years at a million a second.
  class PackedPosition {
   public:
    void Pack(Position position);
    Position Unpack() const {
      return {uint64_t{high_epoch_} << 32 | low_epoch_, uint64_t{high_number_} << 32 | low_number_};
    }

   private:
    uint32_t low_epoch_ = 0;
    uint32_t low_number_ = 0;
    uint16_t high_epoch_ = 0;
    uint16_t high_number_ = 0;
  };

  void SetEntry(const wire::Entry& entry);
  void SetStanding(const Standing& standing);

  bool is_deleting_ : 1 = false;
  bool has_audience_floor_ : 1 = false;
  bool is_light_ : 1 = false;
  bool has_journalled_ : 1 = false;  // It may have writes that only the journal makes durable.
  ShardId master_ = 0;
  ShardMask guards_and_joining_ = 0;
  std::unique_ptr<char[]> entry_;  // Its size, and then its encoding. Null if the place is free.
  PackedPosition last_;
  PackedPosition last_shared_;
  uint32_t last_record_ = 0;  // See wire::SlotState.
  CopyIndex index_ = 0;
};

static_assert(sizeof(Copy) <= 80, "docs/performance.md gives a shard's memory for each copy");

// Finds copies by user and by index. A copy stays where it is until it is erased.
class CopyTable {
 public:
  CopyTable() = default;
  CopyTable(const CopyTable&) = delete;
  CopyTable& operator=(const CopyTable&) = delete;

  Copy* Find(std::string_view user) const;
  // As Find for each, but their waits for memory overlap.
  std::vector<Copy*> FindMany(std::span<const std::string_view> users) const;

  // All indexes are below this.
  CopyIndex limit() const { return limit_; }
  // The place of an erased copy holds one without data, a user or a master.
  Copy& operator[](CopyIndex index) const { return (*blocks_[index / kBlock])[index % kBlock]; }
  // Null if the place is free.
  Copy* At(CopyIndex index) const { return (*this)[index].entry_ ? &(*this)[index] : nullptr; }
  // Within one generation no index names two users. A user that is erased and added again may get
  // another index.
  uint32_t generation() const { return generation_; }

  // The user must not be in the table.
  Copy& Add(const wire::Entry& entry);
  void Erase(Copy& copy);

  // Add in two steps, to fill a new table quickly. No copy is found by its user until Index has
  // been called for all, in order.
  Copy& Append(const wire::Entry& entry);
  void Index(CopyIndex index);

 private:
  static constexpr CopyIndex kBlock = 128;

  // A set that grows reads all its copies in one step, so there are many small ones.
  static constexpr int kPartBits = 6;

  struct Key {
    explicit Key(std::string_view id) : user(id), hash(absl::HashOf(ToAbsl(id))) {}
    size_t part() const { return hash >> (std::numeric_limits<size_t>::digits - kPartBits); }

    std::string_view user;
    size_t hash;
  };

  // Matches whichever copy the table tries first for the key, without reading that copy.
  struct Guess {
    size_t hash;
  };

  // Hashes and compares an index as its user's id.
  struct ById {
    using is_transparent = void;  // NOLINT(readability-identifier-naming)

    size_t operator()(CopyIndex index) const { return table->KeyOf(index).hash; }
    size_t operator()(const Key& key) const { return key.hash; }
    size_t operator()(Guess guess) const { return guess.hash; }
    bool operator()(CopyIndex a, CopyIndex b) const { return (*table)[a].id() == (*table)[b].id(); }
    bool operator()(CopyIndex index, const Key& key) const {
      return (*table)[index].id() == key.user;
    }
    bool operator()(CopyIndex /*index*/, Guess /*guess*/) const { return true; }

    const CopyTable* table = nullptr;
  };
  using Part = absl::flat_hash_set<CopyIndex, ById, ById>;

  Key KeyOf(CopyIndex index) const { return Key((*this)[index].id()); }
  Part& PartOf(CopyIndex index) { return by_user_[KeyOf(index).part()]; }

  std::vector<std::unique_ptr<std::array<Copy, kBlock>>> blocks_;
  std::vector<Part> by_user_{size_t{1} << kPartBits, Part(0, ById{this}, ById{this})};
  std::vector<CopyIndex> free_;    // Erased in earlier generations.
  std::vector<CopyIndex> erased_;  // Erased in this one.
  CopyIndex limit_ = 0;
  uint32_t generation_ = 0;
};

}  // namespace kith
