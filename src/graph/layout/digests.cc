#include "graph/layout/digests.h"

#include <algorithm>
#include <cstring>
#include <ranges>
#include <vector>

#include "base/ids.h"
#include "base/limits.h"
#include "base/prefetch.h"

namespace kith {
namespace {

// They are searched one by one. When there are more, the half that was cached first goes.
constexpr size_t kMaxCachedCounts = 128;
constexpr size_t kMaxCachedProfileBytes = 16 * kKiB;
// Each change to the list has it read again.
constexpr uint64_t kMaxCachedEnds = 512;

struct CachedCount {
  uint64_t item = 0;
  uint64_t type : 16 = 0;
  uint64_t count : 48 = 0;
};

std::span<const CachedCount> CountsIn(const CachedItem* item) {
  if (item == nullptr) return {};
  return {reinterpret_cast<const CachedCount*>(item->bytes().data()),
          item->size / sizeof(CachedCount)};
}

uint64_t ReadCount(const SlotRows& rows, uint64_t item, TypeNumber type) {
  static_assert(kMaxSchemaTypes <= kTimelineOfType);
  if (type < kTimelineOfType) return rows.Count(keys::AssociationList(item, type));
  return item == kProfileItem ? rows.Count(keys::Timeline(type - kTimelineOfType)) : 0;
}

void UpdateCount(const SlotPages& slot, const keys::Half& list, uint64_t count) {
  CachedItem* item = slot.cached;
  while (item != nullptr && item->kind != CachedKind::kCounts) item = item->next;
  if (item == nullptr) return;
  for (CachedCount& cached :
       std::span(reinterpret_cast<CachedCount*>(item->data()), CountsIn(item).size())) {
    if (cached.item == list.item && cached.type == list.type) cached.count = count;
  }
}

}  // namespace

size_t ReadCounts(PageStore& pages, const SlotPages& slot, uint64_t item,
                  std::span<const TypeNumber> types, std::span<uint64_t> counts) {
  constexpr uint64_t kNotCached = UINT64_MAX;
  std::span<const CachedCount> cached = CountsIn(pages.cache().Find(slot, CachedKind::kCounts, 0));
  std::ranges::fill(counts, kNotCached);
  size_t missing = types.size();
  for (const CachedCount& one : cached) {
    if (one.item != item) continue;
    for (size_t i = 0; i < types.size(); ++i) {
      if (one.type == types[i] && std::exchange(counts[i], one.count) == kNotCached) --missing;
    }
    if (missing == 0) break;
  }
  if (missing == 0) return 0;

  if (cached.size() + missing > kMaxCachedCounts) cached = cached.last(cached.size() / 2);
  std::string all(reinterpret_cast<const char*>(cached.data()), cached.size_bytes());
  const SlotRows rows(pages, slot, Caching::kPeek);
  for (size_t i = 0; i < types.size(); ++i) {
    if (counts[i] != kNotCached) continue;
    counts[i] = ReadCount(rows, item, types[i]);
    all.append(BytesOf(CachedCount{item, types[i], counts[i]}));
  }
  pages.cache().Replace(slot, CachedKind::kCounts, 0, {all});
  return missing;
}

// A cached profile's tag says whether it is plain.
CachedProfile FindCachedProfile(SlotCache& cache, const SlotPages& slot) {
  const CachedItem* item =
      cache.FindIf(slot, CachedKind::kProfile, [](const CachedItem& /*any*/) { return true; });
  return item != nullptr ? CachedProfile{item->bytes(), item->tag != 0} : CachedProfile();
}

void CacheProfile(SlotCache& cache, const SlotPages& slot, const CachedProfile& profile) {
  if (profile.object.size() <= kMaxCachedProfileBytes)
    cache.Replace(slot, CachedKind::kProfile, profile.is_plain ? 1 : 0, {profile.object});
}

void PrefetchDigests(std::span<const CachedItem*> items) {
  // A timeline's head comes first, then the counts, and then the profile.
  constexpr int kUsualSteps = 2;
  constexpr size_t kUsualDigestBytes = 128;
  for (const CachedItem* item : items) Prefetch(item);
  for (int step = 0; step < kUsualSteps; ++step) {
    for (const CachedItem*& item : items) {
      item = item != nullptr && item->kind < CachedKind::kProfile ? item->next : nullptr;
      if (item != nullptr) Prefetch(item, kUsualDigestBytes);
    }
  }
}

// A cached list is its size, the offsets, and the ends. Of an empty one only the count is cached.
Ends::Ends(PageStore& pages, const SlotPages& slot, TypeNumber type)
    : pages_(&pages), slot_(&slot), type_(type) {
  ReadCounts(pages, slot, kProfileItem, {&type, 1}, {&size_, 1});
  if (size_ == 0 || size_ > kMaxCachedEnds) return;
  const CachedItem* item = pages.cache().Find(slot, CachedKind::kEnds, type);
  if (item == nullptr) item = Cache();
  if (item == nullptr) return;
  const auto* numbers = reinterpret_cast<const uint32_t*>(item->bytes().data());
  size_ = numbers[0];
  offsets_ = numbers + 1;
  ends_ = reinterpret_cast<const char*>(offsets_ + size_ + 1);
}

const CachedItem* Ends::Cache() const {
  std::vector<uint32_t> numbers = {0, 0};
  std::string ends;
  const auto add = [&](std::string_view key, std::string_view /*value*/) {
    const keys::Half half = keys::ParseLink(key);
    ends.append(half.other).append(BytesOf(half.other_item));
    numbers.push_back(ends.size());
    return ++numbers[0] < size_;
  };
  SlotRows(*pages_, *slot_, Caching::kPeek).ScanPrefix(keys::Links(kProfileItem, type_), add);
  const std::string_view head(reinterpret_cast<const char*>(numbers.data()),
                              numbers.size() * sizeof(uint32_t));
  return pages_->cache().Add(*slot_, CachedKind::kEnds, type_, {head, ends});
}

bool Ends::Contains(std::string_view user, uint64_t item) const {
  if (size_ == 0) return false;
  if (!is_cached())
    return pages_->Get(*slot_, keys::Link({kProfileItem, type_, user, item}), Caching::kFill)
        .has_value();
  for (uint64_t low = 0, high = size_; low < high;) {
    const uint64_t middle = (low + high) / 2;
    uint64_t other_item = 0;
    const std::string_view other(ends_ + offsets_[middle],
                                 ends_ + offsets_[middle + 1] - sizeof item);
    const int order = other.compare(user);
    if (order == 0) std::memcpy(&other_item, other.data() + other.size(), sizeof item);
    if (order == 0 && other_item == item) return true;
    if (order != 0 ? order < 0 : other_item < item) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return false;
}

void UpdateDigests(SlotCache& cache, const SlotPages& slot, std::string_view key, RowValue value) {
  if (key.starts_with(keys::kAssociationRow) && keys::ListOf(key) == key) {
    UpdateCount(slot, keys::ParseLink(key), DecodeCount(value.value_or("")));
  } else if (key.starts_with(keys::kTimelineRow) && keys::ListOf(key) == key) {
    UpdateCount(slot, {kProfileItem, kTimelineOfType + keys::TypeOf(key)},
                DecodeCount(value.value_or("")));
  } else if (key.starts_with(keys::kLinkRow) && keys::ParseNumber(key) == kProfileItem) {
    cache.DropIf(slot, [type = keys::TypeOf(key)](const CachedItem& item) {
      return item.kind == CachedKind::kEnds && item.tag == type;
    });
  } else if ((key.starts_with(keys::kObjectRow) || key.starts_with(keys::kBodyRow)) &&
             keys::ParseNumber(key) == kProfileItem) {
    cache.Drop(slot, CachedKind::kProfile);
  }
}

}  // namespace kith
