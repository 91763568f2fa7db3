// A shard's cache: strings of bytes that were made from slots' rows. Each slot links its own, so
// finding one needs no hashing.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <string_view>
#include <vector>

#include <absl/functional/function_ref.h>

#include "base/executor.h"
#include "base/metrics.h"
#include "graph/layout/slot.h"
#include "kv/kv_store.h"

namespace kith {

enum class CachedKind : uint8_t {
  kTimelineHead,  // The tag is the object type. It is dropped when that timeline changes.
  kCounts,        // This and the next two are digests: see digests.h.
  kProfile,
  kEnds,
  // The tag has the TypeBit of each list of the profile's that it was made from. It is dropped when
  // a list with one of those bits changes.
  kAuthors,
  kPage,
};

inline uint32_t TypeBit(TypeNumber type) { return 1U << (type % 32); }

// Its bytes follow it in memory.
struct CachedItem {
  std::string_view bytes() const { return {reinterpret_cast<const char*>(this + 1), size}; }
  char* data() { return reinterpret_cast<char*>(this + 1); }

  CachedItem* next = nullptr;
  const SlotPages* owner = nullptr;
  uint32_t size = 0;
  uint32_t place = 0;  // In the cache's ring.
  uint32_t tag = 0;
  CachedKind kind = CachedKind::kPage;
  uint8_t uses = 0;  // Each hit adds one, and each pass of the eviction hand takes one.
};

// A plain struct as part of an item.
template <typename Plain>
std::string_view BytesOf(const Plain& plain) {
  return {reinterpret_cast<const char*>(&plain), sizeof plain};
}

// An item lasts until Trim, or until it is dropped or replaced.
class SlotCache {
 public:
  using Predicate = absl::FunctionRef<bool(const CachedItem&)>;

  SlotCache() = default;
  // It does not touch the slots, which may be gone.
  ~SlotCache();
  SlotCache(const SlotCache&) = delete;
  SlotCache& operator=(const SlotCache&) = delete;

  // For the slots that may expire. It may drop their items.
  void SetBeforeFinding(Callback<const SlotPages&> task) { before_finding_ = std::move(task); }

  // Null if the slot has no such item.
  template <typename Matches>
  const CachedItem* FindIf(const SlotPages& slot, CachedKind kind, Matches matches) {
    if (slot.may_expire() && kind != CachedKind::kPage) [[unlikely]]
      before_finding_(slot);
    for (CachedItem* item = slot.cached; item != nullptr && item->kind <= kind; item = item->next) {
      if (item->kind != kind || !matches(*item)) continue;
      if (item->uses < kMaxUses) ++item->uses;
      ++hits_;
      return item;
    }
    return nullptr;
  }
  const CachedItem* Find(const SlotPages& slot, CachedKind kind, uint32_t tag) {
    return FindIf(slot, kind, [=](const CachedItem& item) { return item.tag == tag; });
  }

  // Adds an item whose bytes are `parts` joined, or returns null if it may not be trusted or the
  // slot has too many.
  CachedItem* Add(const SlotPages& slot, CachedKind kind, uint32_t tag,
                  std::initializer_list<std::string_view> parts);
  // As Add, but in place of the item of that kind and tag, to which `parts` must not point. While
  // the cache is full, only a few of those that replace nothing are added. So what stays is what is
  // asked for again and again.
  void Replace(const SlotPages& slot, CachedKind kind, uint32_t tag,
               std::initializer_list<std::string_view> parts);
  void DropIf(const SlotPages& slot, Predicate predicate);
  void Drop(const SlotPages& slot, CachedKind kind) {
    DropIf(slot, [=](const CachedItem& item) { return item.kind == kind; });
  }
  // Evicts what has not been used lately, until at most `max_bytes` are left.
  void Trim(size_t max_bytes);

  // Once `misses` has any, what has been read is incomplete, and nothing is added. It may be null.
  void DistrustAfter(const KvStore::Misses* misses) { disk_misses_ = misses; }

  bool has_read_missed() const { return disk_misses_ != nullptr && !disk_misses_->reads.empty(); }
  // Whether the read that is under way can find nothing more on the disk, and may as well stop.
  bool is_read_in_vain() const { return disk_misses_ != nullptr && disk_misses_->is_full(); }

  void NoteMiss() { ++misses_; }
  size_t bytes() const { return bytes_; }
  void Report(Metrics& metrics) const;

 private:
  static constexpr uint8_t kMaxUses = 3;

  std::vector<CachedItem*> ring_;
  Callback<const SlotPages&> before_finding_ = [](const SlotPages& /*slot*/) {};
  const KvStore::Misses* disk_misses_ = nullptr;
  bool is_full_ = false;
  uint64_t offers_ = 0;
  size_t hand_ = 0;
  size_t bytes_ = 0;
  uint64_t hits_ = 0;
  uint64_t misses_ = 0;
};

}  // namespace kith
