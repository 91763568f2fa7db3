// What a shard keeps in memory of the rows under one slot.
#pragma once

#include <array>
#include <cstdint>
#include <string_view>

#include "graph/layout/keys.h"

namespace kith {

// No page spans two sections, and each section's first page is found with one look-up. They are
// the lists of associations, the indexes, the timelines, and the rows that are soon erased. This
// has the first row key of each, and then the end of the last.
inline constexpr std::array<std::string_view, 5> kSectionBounds = {keys::kFirstRow, "b", "p", "q",
                                                                   keys::kEndOfRows};
inline constexpr size_t kSections = kSectionBounds.size() - 1;

inline size_t SectionOf(std::string_view row_key) {
  // The bounds between sections are single letters.
  const auto first = static_cast<uint8_t>(row_key.empty() ? 0 : row_key.front());
  size_t section = 0;
  while (section + 1 < kSections && first >= kSectionBounds[section + 1].front()) ++section;
  return section;
}

struct CachedItem;

// The PageStore maintains it. It must stay where it is while anything of it is cached.
struct SlotPages {
  static constexpr uint8_t FirstPageBit(size_t section) { return 1U << section; }
  static constexpr uint8_t LaterPagesBit(size_t section) { return 1U << (kSections + section); }
  // Set only with a FirstPageBit: no page has an *errand*, which is an outbox or a purge row.
  static constexpr uint16_t kNoErrandsBit = 1U << (2 * kSections);
  // The slot has, or has had, an expiry row.
  static constexpr uint16_t kMayExpireBit = kNoErrandsBit << 1;

  bool may_expire() const { return (sections & kMayExpireBit) != 0; }
  bool empty() const { return (sections & ~kMayExpireBit) == 0 && !has_unfolded; }
  // False if there is surely no row in that key's section.
  bool MayHave(std::string_view row_key) const {
    return has_unfolded || (sections & FirstPageBit(SectionOf(row_key))) != 0;
  }
  // It saves a new master from reading every user for the few that have work to go on with.
  bool MayHaveErrands() const {
    return has_unfolded ||
           (MayHave(keys::Kind(keys::kOutboxRow)) && (sections & kNoErrandsBit) == 0);
  }

  mutable CachedItem* cached = nullptr;
  // No object in a timeline is newer. It lets a feed pass over an author without reading anything.
  int64_t newest_time = INT64_MIN;
  Slot slot : 48 = 0;          // 0 if there is no data.
  uint64_t sections : 10 = 0;  // Which pages may exist, and the two bits above.
  // Some changes are not in the pages yet.
  uint64_t has_unfolded : 1 = 0;
};

}  // namespace kith
