#pragma once

#include <vector>

#include "ops/sorter.h"

namespace kith::ops {

// Finds an import's objects by item. It is in a scratch file, but for one item in a hundred.
class ObjectIndex {
 public:
  struct Entry {
    uint64_t item = 0;
    uint64_t origin = 0;  // The row that made it.
    int64_t time = 0;
    int64_t expires = 0;
    uint32_t user = 0;
    uint32_t type = 0;
  };

  Status Add(const Entry& entry);
  // Call this once, between the last Add and the first search. Of several entries with one user and
  // item, only that of the earliest origin stays.
  Status Finish();

  StatusOr<std::optional<Entry>> Find(uint64_t item, uint32_t user) const;
  // Those with the item, and the type if one is given. It stops at two.
  StatusOr<std::vector<Entry>> FindAny(uint64_t item, std::optional<uint32_t> type) const;

 private:
  using Key = std::pair<uint64_t, uint32_t>;
  static constexpr size_t kEntriesInBlock = 100;

  // Visits the entries from `from` on that have its item, while the visitor returns true.
  Status Scan(Key from, const std::function<bool(const Entry&)>& visit) const;

  Sorter sorter_;
  std::optional<DiskFile> file_;
  std::vector<Key> first_keys_;  // Of each block.
  uint64_t size_ = 0;
};

}  // namespace kith::ops
