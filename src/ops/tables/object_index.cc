#include "ops/tables/object_index.h"

#include <algorithm>
#include <array>
#include <cstring>

#include "base/bytes.h"
#include "base/limits.h"

namespace kith::ops {

Status ObjectIndex::Add(const Entry& entry) {
  std::string key;
  AppendFixed(key, entry.item, sizeof entry.item);
  AppendFixed(key, entry.user, sizeof entry.user);
  AppendFixed(key, entry.origin, sizeof entry.origin);
  return sorter_.Add(key, {reinterpret_cast<const char*>(&entry), sizeof entry});
}

Status ObjectIndex::Finish() {
  KITH_ASSIGN_OR_RETURN(file_, OpenScratchFile());
  std::string unwritten;
  const auto write = [&] {
    return file_->WriteAt(size_ * sizeof(Entry) - unwritten.size(), unwritten);
  };
  std::optional<Key> last;
  KITH_RETURN_IF_ERROR(sorter_.ForEach([&](std::string_view /*key*/, std::string_view value) {
    Entry entry;
    std::memcpy(&entry, value.data(), sizeof entry);
    const Key key(entry.item, entry.user);
    if (std::exchange(last, key) == key) return OkStatus();
    if (size_++ % kEntriesInBlock == 0) first_keys_.push_back(key);
    unwritten.append(value);
    if (unwritten.size() < kMiB) return OkStatus();
    KITH_RETURN_IF_ERROR(write());
    unwritten.clear();
    return OkStatus();
  }));
  return write();
}

Status ObjectIndex::Scan(Key from, const std::function<bool(const Entry&)>& visit) const {
  const size_t after = std::ranges::upper_bound(first_keys_, from) - first_keys_.begin();
  std::array<Entry, kEntriesInBlock> block;
  for (uint64_t first = (std::max<size_t>(after, 1) - 1) * kEntriesInBlock; first < size_;
       first += kEntriesInBlock) {
    const std::span entries(block.data(), std::min<uint64_t>(block.size(), size_ - first));
    KITH_RETURN_IF_ERROR(file_->ReadAt(
        first * sizeof(Entry), {reinterpret_cast<char*>(entries.data()), entries.size_bytes()}));
    for (const Entry& entry : entries) {
      if (Key(entry.item, entry.user) < from) continue;
      if (entry.item != from.first || !visit(entry)) return OkStatus();
    }
  }
  return OkStatus();
}

StatusOr<std::optional<ObjectIndex::Entry>> ObjectIndex::Find(uint64_t item, uint32_t user) const {
  std::optional<Entry> found;
  KITH_RETURN_IF_ERROR(Scan({item, user}, [&](const Entry& entry) {
    if (entry.user == user) found = entry;
    return false;
  }));
  return found;
}

StatusOr<std::vector<ObjectIndex::Entry>> ObjectIndex::FindAny(uint64_t item,
                                                               std::optional<uint32_t> type) const {
  std::vector<Entry> found;
  KITH_RETURN_IF_ERROR(Scan({item, 0}, [&](const Entry& entry) {
    if (entry.type == type.value_or(entry.type)) found.push_back(entry);
    return found.size() < 2;
  }));
  return found;
}

}  // namespace kith::ops
