#include "graph/layout/rows.h"

#include "base/bytes.h"
#include "base/ids.h"

namespace kith {

void AppendRow(std::string& batch, std::string_view key, RowValue value) {
  AppendVarint(batch, key.size());
  batch.append(key);
  AppendVarint(batch, value ? value->size() + 1 : 0);
  if (value) batch.append(*value);
}

void ForEachRow(std::string_view batch, absl::FunctionRef<void(std::string_view, RowValue)> visit) {
  while (!batch.empty()) {
    const std::string_view key = TakeBytes(batch, TakeVarint(batch));
    const uint64_t size = TakeVarint(batch);
    visit(key, size == 0 ? RowValue() : TakeBytes(batch, size - 1));
  }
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

uint64_t AddToChecksum(uint64_t checksum, std::string_view key, std::string_view value) {
  if (key.starts_with(keys::kRequestRow)) return checksum;
  return StableHash(value, StableHash(key, checksum));
}

std::optional<std::string> SlotRows::Get(std::string_view key) const {
  return store_.Get(keys::InSlot(slot_, key));
}

void SlotRows::Scan(std::string_view from, std::string_view to, KvStore::Visitor visit) const {
  if (from >= to) return;
  store_.Scan(keys::InSlot(slot_, from), keys::InSlot(slot_, to),
              [&](std::string_view key, std::string_view value) {
                return visit(key.substr(keys::kSlotPrefixBytes), value);
              });
}

void SlotRows::ScanPrefix(std::string_view prefix, KvStore::Visitor visit) const {
  Scan(prefix, keys::PrefixEnd(prefix), visit);
}

SlotRows::Stretch SlotRows::ReadStretch(std::string_view from, std::string_view to,
                                        size_t max_bytes, std::string* batch) const {
  Stretch stretch{.end = std::string(to)};
  size_t bytes = 0;
  Scan(from.empty() ? keys::kFirstRow : from, to.empty() ? keys::kEndOfRows : to,
       [&](std::string_view key, std::string_view value) {
         if (bytes > 0 && bytes >= max_bytes) {
           stretch.end = key;
           return false;
         }
         bytes += key.size() + value.size();
         stretch.checksum = AddToChecksum(stretch.checksum, key, value);
         if (batch != nullptr) AppendRow(*batch, key, value);
         return true;
       });
  return stretch;
}

void SlotRows::Stage(std::string_view batch, std::string_view limit) const {
  std::string full_key = keys::InSlot(slot_, "");
  ForEachRow(batch, [&](std::string_view key, RowValue value) {
    if (key >= limit) return;
    full_key.resize(keys::kSlotPrefixBytes);
    full_key.append(key);
    if (value) {
      store_.Put(full_key, *value);
    } else {
      store_.Erase(full_key);
    }
  });
}

}  // namespace kith
