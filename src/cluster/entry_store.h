// The entries of all users, encoded, in about 80 bytes each beyond the id. Pure.
#pragma once

#include <cstdint>
#include <deque>
#include <memory>
#include <optional>
#include <string_view>
#include <vector>

#include <absl/container/btree_set.h>
#include <absl/functional/function_ref.h>

#include "base/column.h"
#include "cluster/entry.h"

namespace kith {

// Numbers the users of one manager's table densely. It is not stored, and is given to another user
// once this one is erased.
using UserIndex = uint32_t;

// A set of shards that may hold more than were put in: those whose numbers agree in the low bits.
using HolderMask = uint16_t;
inline HolderMask HolderMaskOf(ShardId shard) { return HolderMask{1} << (shard % 16); }

// No call takes time in proportion to the users. An `index` passed here is in use.
class EntryStore {
 public:
  EntryStore() : by_id_(ById{this}) {}
  EntryStore(const EntryStore&) = delete;
  EntryStore& operator=(const EntryStore&) = delete;

  size_t size() const { return by_id_.size(); }
  // Every index is below this, which never falls.
  UserIndex limit() const { return rows_.size(); }
  bool Has(UserIndex index) const { return index < limit() && rows_[index].encoded != nullptr; }
  std::optional<UserIndex> Find(std::string_view user) const;
  // Visits the users after that id, in order, until `visit` returns false.
  void ForEachAfter(std::string_view user, absl::FunctionRef<bool(UserIndex)> visit) const;

  // The views last until the entry changes.
  std::string_view Encoded(UserIndex index) const;
  std::string_view Id(UserIndex index) const;
  wire::Entry Read(UserIndex index) const;
  // These two are 0 for an index that is not in use.
  uint64_t Version(UserIndex index) const { return rows_[index].version; }
  // Every shard that any of the user's entries in this store has listed.
  HolderMask EverHeld(UserIndex index) const { return rows_[index].ever_held; }

  // The index that Add will give after `earlier` other calls, if Recycle is not called in between.
  UserIndex NextIndex(size_t earlier) const;
  // The user must not be in the store.
  UserIndex Add(const wire::Entry& entry);
  void Set(UserIndex index, const wire::Entry& entry);
  void Erase(UserIndex index);
  // Lets the indexes that have been erased be given again.
  void Recycle();

 private:
  struct Row {
    std::unique_ptr<char[]> encoded;  // The size, and then the entry.
    uint64_t version : 48 = 0;
    uint64_t ever_held : 16 = 0;
  };

  // The first bytes of the id settle most comparisons without reading the row.
  struct Key {
    uint32_t high = 0;
    uint32_t low = 0;
    UserIndex index = 0;
  };
  struct Probe {
    uint64_t prefix = 0;
    std::string_view id;
  };

  struct ById {
    using is_transparent = void;  // NOLINT(readability-identifier-naming)

    static uint64_t PrefixOf(const Key& key) { return uint64_t{key.high} << 32 | key.low; }
    static uint64_t PrefixOf(const Probe& probe) { return probe.prefix; }
    std::string_view IdOf(const Key& key) const { return store->Id(key.index); }
    static std::string_view IdOf(const Probe& probe) { return probe.id; }

    bool operator()(const auto& a, const auto& b) const {
      if (PrefixOf(a) != PrefixOf(b)) return PrefixOf(a) < PrefixOf(b);
      // No id has a zero byte, so one that is padded is all in its prefix.
      return (PrefixOf(a) & UINT8_MAX) != 0 && IdOf(a) < IdOf(b);
    }

    const EntryStore* store;
  };

  static Probe ProbeFor(std::string_view user);

  Column<Row> rows_;
  absl::btree_set<Key, ById> by_id_;
  std::deque<UserIndex> free_;
  std::vector<UserIndex> erased_;
};

}  // namespace kith
