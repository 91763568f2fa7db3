#include "graph/layout/rows.h"

#include <absl/container/btree_map.h>

namespace kith {

void AppendRow(std::string& batch, std::string_view key, RowValue value) {
  AppendVarint(batch, key.size());
  batch.append(key);
  AppendVarint(batch, value ? value->size() + 1 : 0);
  if (value) batch.append(*value);
}

void ForEachRow(std::string_view batch, absl::FunctionRef<void(std::string_view, RowValue)> visit) {
  while (!batch.empty()) {
    const auto [key, value] = TakeRow(batch);
    visit(key, value);
  }
}

std::string JoinBatches(std::string_view earlier, std::string_view later) {
  absl::btree_map<std::string_view, RowValue> rows;
  for (const std::string_view batch : {earlier, later})
    ForEachRow(batch, [&](std::string_view key, RowValue value) { rows[key] = value; });
  std::string joined;
  for (const auto& [key, value] : rows) AppendRow(joined, key, value);
  return joined;
}

std::string EncodeCount(uint64_t count) {
  std::string value;
  AppendVarint(value, count);
  return value;
}

uint64_t DecodeCount(std::string_view value) { return TakeVarint(value); }

uint64_t ReadStoredNumber(KvStore& store, std::string_view key) {
  return DecodeCount(store.Get(key).value_or(""));
}

}  // namespace kith
