#include "graph/layout/slot_cache.h"

#include <algorithm>
#include <new>
#include <optional>
#include <utility>

namespace kith {
namespace {

// They keep a slot's list quick to walk. Pages have the lower bound, so that they leave room.
constexpr size_t kMaxItemsBeforePage = 32;
constexpr size_t kMaxItemsPerSlot = 96;
// The cache counts as full when less than one part in this many is free.
constexpr size_t kNearlyFullShare = 64;
constexpr uint64_t kOffersPerAdmission = 7;

// With what the allocator rounds up on average, and the item's place in the ring.
size_t CostOf(const CachedItem& item) {
  return (sizeof item + item.size) * 9 / 8 + 2 * sizeof(CachedItem*);
}

}  // namespace

SlotCache::~SlotCache() {
  for (CachedItem* item : ring_) operator delete(item);
}

CachedItem* SlotCache::Add(const SlotPages& slot, CachedKind kind, uint32_t tag,
                           std::initializer_list<std::string_view> parts) {
  if (has_read_missed()) return nullptr;
  // The kinds are kept in order, so that a feed finds what it wants first.
  CachedItem** link = &slot.cached;
  size_t items = 0;
  for (CachedItem* item = slot.cached; item != nullptr; item = item->next, ++items) {
    if (item->kind < kind) link = &item->next;
  }
  if (items >= (kind == CachedKind::kPage ? kMaxItemsBeforePage : kMaxItemsPerSlot)) return nullptr;

  size_t size = 0;
  for (const std::string_view part : parts) size += part.size();
  auto* item = new (operator new(sizeof(CachedItem) + size)) CachedItem{
      *link, &slot, static_cast<uint32_t>(size), static_cast<uint32_t>(ring_.size()), tag, kind};
  char* out = reinterpret_cast<char*>(item + 1);
  for (const std::string_view part : parts) out = std::ranges::copy(part, out).out;
  ring_.push_back(item);
  bytes_ += CostOf(*item);
  return *link = item;
}

void SlotCache::Replace(const SlotPages& slot, CachedKind kind, uint32_t tag,
                        std::initializer_list<std::string_view> parts) {
  std::optional<uint8_t> uses;
  DropIf(slot, [&](const CachedItem& item) {
    if (item.kind != kind || item.tag != tag) return false;
    uses = item.uses;
    return true;
  });
  if (!uses && is_full_ && ++offers_ % kOffersPerAdmission != 0) return;
  if (CachedItem* item = Add(slot, kind, tag, parts)) item->uses = uses.value_or(0);
}

void SlotCache::DropIf(const SlotPages& slot, Predicate predicate) {
  for (CachedItem** link = &slot.cached; *link != nullptr;) {
    if (!predicate(**link)) {
      link = &(*link)->next;
      continue;
    }
    CachedItem* const item = std::exchange(*link, (*link)->next);
    ring_.back()->place = item->place;
    ring_[item->place] = ring_.back();
    ring_.pop_back();
    bytes_ -= CostOf(*item);
    operator delete(item);
  }
}

void SlotCache::Trim(size_t max_bytes) {
  is_full_ = bytes_ > max_bytes - max_bytes / kNearlyFullShare;
  // The hand also passes the item that takes an evicted one's place, which is the newest.
  for (; bytes_ > max_bytes; ++hand_) {
    if (hand_ >= ring_.size()) hand_ = 0;
    CachedItem* const victim = ring_[hand_];
    if (victim->uses > 0) {
      --victim->uses;
      continue;
    }
    DropIf(*victim->owner, [place = victim](const CachedItem& item) { return &item == place; });
  }
}

void SlotCache::Report(Metrics& metrics) const {
  metrics.Counter("kith_cache_hits_total", "Reads that the shard's cache answered.", hits_);
  metrics.Counter("kith_cache_misses_total", "Reads that it passed to RocksDB.", misses_);
  metrics.Gauge("kith_cache_bytes", "What the shard's cache holds.", bytes_);
}

}  // namespace kith
