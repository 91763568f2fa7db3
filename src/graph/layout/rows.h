// One copy's rows: reading them, and the batches in which they change.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include <absl/functional/function_ref.h>

#include "graph/layout/keys.h"
#include "kv/kv_store.h"

namespace kith {

// A row's new value, or nothing if it is erased.
using RowValue = std::optional<std::string_view>;

// A RowBatch is a string of changes, which replication carries without understanding it.
void AppendRow(std::string& batch, std::string_view key, RowValue value);
void ForEachRow(std::string_view batch, absl::FunctionRef<void(std::string_view, RowValue)> visit);

// The value of a count row. A list with no rows has none.
std::string EncodeCount(uint64_t count);
uint64_t DecodeCount(std::string_view value);
// A number that EncodeCount stored under one of the shard's own keys, or 0 if there is none.
uint64_t ReadStoredNumber(KvStore& store, std::string_view key);

// The value of a timeline row whose object has an audience. The others are empty.
inline constexpr std::string_view kHasAudience = "a";

// Adds one row to a checksum. Request rows count for nothing: copies expire them separately.
uint64_t AddToChecksum(uint64_t checksum, std::string_view key, std::string_view value);

// The rows of one slot, by row key.
class SlotRows {
 public:
  struct Stretch {
    std::string end;  // Where the next stretch starts; empty after the last.
    uint64_t checksum = 0;
  };

  SlotRows(KvStore& store, Slot slot) : store_(store), slot_(slot) {}

  std::optional<std::string> Get(std::string_view key) const;
  void Scan(std::string_view from, std::string_view to, KvStore::Visitor visit) const;
  void ScanPrefix(std::string_view prefix, KvStore::Visitor visit) const;

  // Reads [from, to), where empty means no bound, and stops early once it has `max_bytes`. The rows
  // are appended to `batch` if that is given.
  Stretch ReadStretch(std::string_view from, std::string_view to, size_t max_bytes,
                      std::string* batch) const;

  // Stages the rows of `batch` that are below `limit`.
  void Stage(std::string_view batch, std::string_view limit = keys::kEndOfRows) const;

 private:
  KvStore& store_;
  Slot slot_;
};

}  // namespace kith
