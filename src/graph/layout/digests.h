// *Digests* are what the cache keeps so that a page can decorate its objects without searching
// pages of rows: an owner's counts and profile, and the far ends of a viewer's lists.
#pragma once

#include <optional>
#include <span>
#include <string_view>

#include "graph/layout/page_store.h"

namespace kith {

// Added to an object type's number, it stands for that timeline, which is a list of the profile.
inline constexpr TypeNumber kTimelineOfType = 1 << 15;

// Sets `counts` to the lengths of the item's lists of these types. Returns how many were not
// cached.
size_t ReadCounts(PageStore& pages, const SlotPages& slot, uint64_t item,
                  std::span<const TypeNumber> types, std::span<uint64_t> counts);

struct CachedProfile {
  std::string_view object;  // An encoded v1::Object, or empty. It lasts as a cached item does.
  bool is_plain = false;    // As in ObjectTail.
};
CachedProfile FindCachedProfile(SlotCache& cache, const SlotPages& slot);
void CacheProfile(SlotCache& cache, const SlotPages& slot, const CachedProfile& profile);

// Starts to bring several slots' counts and profiles into the processor's cache. It is given each
// slot's first item, or null. Each step along a slot's items waits for memory, so it takes one step
// in all of them at a time, and the waits overlap.
void PrefetchDigests(std::span<const CachedItem*> items);

// The objects that a profile's associations of one type lead to. It lasts as a cached item does.
class Ends {
 public:
  Ends(PageStore& pages, const SlotPages& slot, TypeNumber type);

  TypeNumber type() const { return type_; }
  uint64_t size() const { return size_; }
  // If not, the list is long, and each question reads a page.
  bool is_cached() const { return size_ == 0 || offsets_ != nullptr; }
  bool Contains(std::string_view user, uint64_t item) const;

 private:
  const CachedItem* Cache() const;

  PageStore* pages_;
  const SlotPages* slot_;
  TypeNumber type_;
  uint64_t size_ = 0;
  // Where each end starts in `ends_`, and where the last stops.
  const uint32_t* offsets_ = nullptr;
  const char* ends_ = nullptr;  // In order. Each is a user's id and then an item.
};

// Keeps the slot's digests true when one of its rows changes.
void UpdateDigests(SlotCache& cache, const SlotPages& slot, std::string_view key, RowValue value);

}  // namespace kith
