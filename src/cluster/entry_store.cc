#include "cluster/entry_store.h"

#include <cstring>

#include "base/bytes.h"
#include "base/check.h"
#include "base/work.h"
#include "calls/encoding.h"

namespace kith {

EntryStore::Probe EntryStore::ProbeFor(std::string_view user) {
  Probe probe{.id = user};
  for (size_t i = 0; i < sizeof probe.prefix; ++i)
    probe.prefix = probe.prefix << 8 | (i < user.size() ? static_cast<uint8_t>(user[i]) : 0);
  return probe;
}

std::optional<UserIndex> EntryStore::Find(std::string_view user) const {
  // It would be taken for the padding of a shorter id.
  if (user.find('\0') != std::string_view::npos) return std::nullopt;
  const auto found = by_id_.find(ProbeFor(user));
  return found == by_id_.end() ? std::nullopt : std::optional(found->index);
}

void EntryStore::ForEachAfter(std::string_view user,
                              absl::FunctionRef<bool(UserIndex)> visit) const {
  auto next = by_id_.upper_bound(ProbeFor(user));
  while (next != by_id_.end() && visit(next->index)) ++next;
}

std::string_view EntryStore::Encoded(UserIndex index) const {
  const char* const row = rows_[index].encoded.get();
  uint16_t size = 0;
  std::memcpy(&size, row, sizeof size);
  return {row + sizeof size, size};
}

std::string_view EntryStore::Id(UserIndex index) const {
  static_assert(wire::Entry::kUserFieldNumber == 1, "it is taken to be encoded first");
  std::string_view field = Encoded(index).substr(1);
  const size_t size = TakeVarint(field);
  return field.substr(0, size);
}

wire::Entry EntryStore::Read(UserIndex index) const {
  CountWork();
  return Decode<wire::Entry>(Encoded(index));
}

UserIndex EntryStore::NextIndex(size_t earlier) const {
  return earlier < free_.size() ? free_[earlier] : limit() + (earlier - free_.size());
}

UserIndex EntryStore::Add(const wire::Entry& entry) {
  const UserIndex index = NextIndex(0);
  free_.empty() ? rows_.GrowToHold(index) : free_.pop_front();
  Set(index, entry);
  const uint64_t prefix = ProbeFor(entry.user()).prefix;
  // A snapshot's users come in order.
  by_id_.insert(by_id_.end(),
                {static_cast<uint32_t>(prefix >> 32), static_cast<uint32_t>(prefix), index});
  return index;
}

void EntryStore::Set(UserIndex index, const wire::Entry& entry) {
  CountWork();
  const size_t bytes = entry.ByteSizeLong();
  KITH_CHECK(!entry.user().empty() && bytes <= UINT16_MAX);
  const auto size = static_cast<uint16_t>(bytes);
  Row& row = rows_[index];
  row.encoded = std::make_unique_for_overwrite<char[]>(sizeof size + size);
  std::memcpy(row.encoded.get(), &size, sizeof size);
  entry.SerializeWithCachedSizesToArray(
      reinterpret_cast<uint8_t*>(row.encoded.get() + sizeof size));
  row.version = entry.version();
  KITH_CHECK(row.version == entry.version());
  for (const ShardId shard : HoldersOf(entry)) row.ever_held |= HolderMaskOf(shard);
}

void EntryStore::Erase(UserIndex index) {
  by_id_.erase(ProbeFor(Id(index)));
  rows_[index] = {};
  erased_.push_back(index);
}

void EntryStore::Recycle() {
  free_.insert(free_.end(), erased_.begin(), erased_.end());
  erased_.clear();
}

}  // namespace kith
