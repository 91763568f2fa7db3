// The batches in which a copy's rows change, and the simplest values.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include <absl/functional/function_ref.h>

#include "base/bytes.h"
#include "graph/layout/keys.h"
#include "kv/kv_store.h"

namespace kith {

// A row's new value, or nothing if it is erased.
using RowValue = std::optional<std::string_view>;

struct RowChange {
  std::string_view key;
  RowValue value;
};

// A RowBatch is a string of changes, which replication carries without understanding it.
void AppendRow(std::string& batch, std::string_view key, RowValue value);

inline RowChange TakeRow(std::string_view& batch) {
  const std::string_view key = TakeBytes(batch, TakeVarint(batch));
  const uint64_t size = TakeVarint(batch);
  return {key, size == 0 ? RowValue() : TakeBytes(batch, size - 1)};
}

void ForEachRow(std::string_view batch, absl::FunctionRef<void(std::string_view, RowValue)> visit);

// One batch with the effect of both, and each row once.
std::string JoinBatches(std::string_view earlier, std::string_view later);

// The value of a count row. A list with no rows has none.
std::string EncodeCount(uint64_t count);
uint64_t DecodeCount(std::string_view value);
// A number that EncodeCount stored under one of the shard's own keys, or 0 if there is none.
uint64_t ReadStoredNumber(KvStore& store, std::string_view key);

}  // namespace kith
