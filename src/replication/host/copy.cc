#include "replication/host/copy.h"

#include "base/check.h"
#include "base/work.h"
#include "calls/encoding.h"

namespace kith {

wire::Entry Copy::entry() const {
  wire::Entry entry;
  ReadEntry(entry);
  return entry;
}

void Copy::ReadEntry(wire::Entry& into) const {
  CountWork();
  DecodeInto(into, encoded_entry());
}

void Copy::SetEntry(const wire::Entry& entry) {
  static_assert(wire::Entry::kUserFieldNumber == 1, "id() takes it to be encoded first");
  const size_t bytes = entry.ByteSizeLong();
  KITH_CHECK(!entry.user().empty() && bytes <= UINT16_MAX);
  const auto size = static_cast<uint16_t>(bytes);
  entry_ = std::make_unique_for_overwrite<char[]>(sizeof size + size);
  std::memcpy(entry_.get(), &size, sizeof size);
  entry.SerializeWithCachedSizesToArray(reinterpret_cast<uint8_t*>(entry_.get() + sizeof size));
  master_ = entry.master();
  guards_and_joining_ = 0;
  for (const ShardId shard : entry.guards()) guards_and_joining_ |= MaskOf(shard);
  for (const ShardId shard : entry.joining()) guards_and_joining_ |= MaskOf(shard);
  is_reported_written = false;
  is_deleting_ = entry.deleting();
  has_audience_floor_ = entry.audience_floor() != 0;
}

void Copy::PackedPosition::Pack(Position position) {
  low_epoch_ = static_cast<uint32_t>(position.epoch);
  low_number_ = static_cast<uint32_t>(position.number);
  high_epoch_ = static_cast<uint16_t>(position.epoch >> 32);
  high_number_ = static_cast<uint16_t>(position.number >> 32);
  KITH_CHECK(Unpack() == position);
}

void Copy::SetStanding(const Standing& standing) {
  last_.Pack(standing.last);
  last_shared_.Pack(standing.last_shared);
  is_light_ = standing.is_light;
  uncommitted_writes = 0;
}

Copy* CopyTable::Find(std::string_view user) const {
  const Key key(user);
  const Part& part = by_user_[key.part()];
  const auto found = part.find(key);
  return found == part.end() ? nullptr : &(*this)[*found];
}

std::vector<Copy*> CopyTable::FindMany(std::span<const std::string_view> users) const {
  for (const std::string_view user : users) {
    const Key key(user);
    by_user_[key.part()].prefetch(key);
  }
  std::vector<Copy*> copies;
  copies.reserve(users.size());
  for (const std::string_view user : users) {
    const Key key(user);
    const Part& part = by_user_[key.part()];
    const auto guess = part.find(Guess{key.hash});
    copies.push_back(guess == part.end() ? nullptr : &(*this)[*guess]);
    Prefetch(copies.back(), Copy::kBytesThatFeedsRead);
  }
  for (const Copy* copy : copies) {
    if (copy != nullptr) copy->PrefetchId();
  }
  for (size_t i = 0; i < users.size(); ++i) {
    if (copies[i] != nullptr && copies[i]->id() != users[i]) copies[i] = Find(users[i]);
  }
  return copies;
}

Copy& CopyTable::Add(const wire::Entry& entry) {
  Copy& copy = Append(entry);
  KITH_CHECK(PartOf(copy.index_).insert(copy.index_).second);
  return copy;
}

void CopyTable::Index(CopyIndex index) {
  constexpr CopyIndex kLookAhead = 8;
  if (index == 0) {
    for (Part& part : by_user_) part.reserve(limit_ >> kPartBits);
  }
  if (index + kLookAhead < limit_) {
    const Key ahead = KeyOf(index + kLookAhead);
    by_user_[ahead.part()].prefetch(ahead);
  }
  KITH_CHECK(PartOf(index).insert(index).second);
}

Copy& CopyTable::Append(const wire::Entry& entry) {
  // A new generation outdates every cached list of authors, so it waits until it frees many places.
  constexpr size_t kPlacesPerUnusedPlace = 32;
  if (free_.empty() && erased_.size() > limit_ / kPlacesPerUnusedPlace) {
    free_.swap(erased_);
    ++generation_;
  }
  CopyIndex index = limit_;
  if (free_.empty()) {
    if (limit_++ % kBlock == 0) blocks_.push_back(std::make_unique<std::array<Copy, kBlock>>());
  } else {
    index = free_.back();
    free_.pop_back();
  }
  Copy& copy = (*this)[index];
  copy.index_ = index;
  copy.SetEntry(entry);
  return copy;
}

void CopyTable::Erase(Copy& copy) {
  KITH_CHECK(!copy.has_data() && !copy.is_mastered);
  PartOf(copy.index_).erase(copy.index_);
  erased_.push_back(copy.index_);
  copy = Copy();
}

}  // namespace kith
