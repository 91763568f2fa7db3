#include "graph/layout/page_store.h"

#include <algorithm>

#include "base/check.h"
#include "graph/layout/digests.h"
#include "graph/layout/page.h"

namespace kith {
namespace {

// What the changes of one slot take beside their own blocks of the heap.
constexpr size_t kUnfoldedOverheadBytes = 128;

// A section's first page has an empty `end` here. Its others are found by the end of their range.
std::string PageKey(Slot slot, size_t section, std::string_view end) {
  const char name = static_cast<char>('0' + section);
  return keys::InSlot(slot, {&name, 1}).append(end);
}

uint32_t PageTag(size_t section, bool is_first) { return 2 * section + (is_first ? 1 : 0); }

// Whether the row is an object's, and not a timeline's count or another kind.
bool IsInTimeline(std::string_view key) {
  return key.starts_with(keys::kTimelineRow) && keys::ListOf(key) != key;
}

// `page` is about to be stored in the last section, which is where errands are.
void NoteErrands(SlotPages& slot, bool is_first, std::string_view page) {
  static_assert(keys::kOutboxRow > kSectionBounds[kSections - 1][0]);
  PageReader row(page);
  if (is_first && row.end() == keys::kEndOfRows) slot.sections |= SlotPages::kNoErrandsBit;
  while (row.Next()) {
    if (row.key().starts_with(keys::kOutboxRow) || row.key().starts_with(keys::kPurgeRow))
      slot.sections &= ~SlotPages::kNoErrandsBit;
  }
}

size_t CostOfUnfolded(const UnfoldedRows& rows) {
  return rows.bytes() == 0 ? 0 : rows.heap_bytes() + kUnfoldedOverheadBytes;
}

}  // namespace

// It may point into itself, and so is never copied.
struct PageStore::Page {
  // A cached page is preceded by a key that is known to be in its range, with that key's length.
  static std::string_view TakeStart(std::string_view& cached) {
    return TakeBytes(cached, TakeFixed(cached, 1));
  }

  void Set(std::string_view stored) {
    bytes = stored;
    const PageReader reader(bytes);
    KITH_CHECK(!reader.is_malformed());
    end = reader.end();
  }

  size_t section = 0;
  bool is_first = true;
  std::string_view bytes;  // Empty if no page is stored for the range.
  std::string_view end;
  std::string owned;
};

std::optional<std::string> PageStore::ReadFirstPage(Slot slot, size_t section, Caching caching) {
  if (caching != Caching::kBypass && last_read_.slot == slot && last_read_.section == section)
    return last_read_.bytes;
  cache_.NoteMiss();
  std::optional<std::string> page = store_.Get(PageKey(slot, section, ""));
  if (page && caching == Caching::kPeek && page->size() <= 2 * kUsualPageBytes) {
    last_read_.slot = slot;
    last_read_.section = section;
    last_read_.bytes = *page;
  }
  return page;
}

void PageStore::Read(const SlotPages& slot, std::string_view key, Caching caching, Page& page) {
  const size_t section = SectionOf(key);
  page = {.section = section, .end = kSectionBounds[section + 1]};
  if ((slot.sections & SlotPages::FirstPageBit(section)) == 0) return;

  const auto find_cached = [&](bool is_first) {
    if (caching == Caching::kBypass) return false;
    return nullptr != cache_.FindIf(slot, CachedKind::kPage, [&](const CachedItem& item) {
      if (item.tag != PageTag(section, is_first)) return false;
      std::string_view bytes = item.bytes();
      if (key < Page::TakeStart(bytes) || (!is_first && key >= PageReader(bytes).end()))
        return false;
      page.Set(bytes);
      return true;
    });
  };
  const auto keep = [&](std::string_view start) {
    page.Set(page.owned);
    if (caching != Caching::kFill || page.bytes.size() > 2 * kUsualPageBytes) return;
    const char size = static_cast<char>(start.size());
    cache_.Add(slot, CachedKind::kPage, PageTag(section, page.is_first),
               {{&size, 1}, start, page.bytes});
  };

  if (!find_cached(/*is_first=*/true)) {
    std::optional<std::string> first = ReadFirstPage(slot.slot, section, caching);
    if (!first) return;  // The store would not wait, or the page's commit failed.
    page.owned = *std::move(first);
    keep("");
  }
  if (key < page.end) return;

  page = {.section = section, .is_first = false, .end = kSectionBounds[section + 1]};
  if (find_cached(/*is_first=*/false)) return;
  cache_.NoteMiss();
  store_.Scan(keys::After(PageKey(slot.slot, section, key)), PageKey(slot.slot, section + 1, ""),
              [&](std::string_view /*key*/, std::string_view value) {
                page.owned = value;
                return false;
              });
  if (page.owned.empty()) return;
  PageReader row(page.owned);
  keep(row.Next() && (row.key() < key || key.size() > kMaxRowKeyBytes) ? row.key() : key);
  KITH_CHECK(key < page.end);
}

const UnfoldedRows& PageStore::UnfoldedOf(const SlotPages& slot) const {
  return slot.has_unfolded ? unfolded_.at(Slot{slot.slot}) : nothing_unfolded_;
}

const UnfoldedRows& PageStore::ChangesToRead(const SlotPages& slot) {
  const UnfoldedRows* veiled = slot.may_expire() ? veils_.Draw(slot) : nullptr;
  return veiled != nullptr ? *veiled : UnfoldedOf(slot);
}

bool PageStore::Merge(const Page& page, std::string_view from, std::string_view to,
                      std::span<const RowChange> changes, KvStore::Visitor visit) {
  auto change = changes.begin();
  if (!page.bytes.empty()) {
    PageReader row(page.bytes);
    bool has_row = row.Next();
    while (has_row && row.key() < from) has_row = row.Next();
    const bool may_pass_end = to < page.end;
    for (; has_row && !(may_pass_end && row.key() >= to); has_row = row.Next()) {
      bool is_changed = false;
      for (; change != changes.end() && change->key <= row.key(); ++change) {
        is_changed = change->key == row.key();
        if (change->value && !visit(change->key, *change->value)) return false;
      }
      if (!is_changed && !visit(row.key(), row.value())) return false;
    }
    KITH_CHECK(!row.is_malformed());
  }
  return std::all_of(change, changes.end(), [&](const RowChange& last) {
    return !last.value || visit(last.key, *last.value);
  });
}

std::optional<std::string> PageStore::Get(const SlotPages& slot, std::string_view key,
                                          Caching caching) {
  if (const std::optional<RowValue> latest = ChangesToRead(slot).Find(key))
    return std::optional<std::string>(*latest);

  Page page;
  Read(slot, key, caching, page);
  std::optional<std::string> found;
  Merge(page, key, page.end, {}, [&](std::string_view next, std::string_view value) {
    if (next == key) found = value;
    return false;
  });
  return found;
}

void PageStore::Scan(const SlotPages& slot, std::string_view from, std::string_view to,
                     Caching caching, KvStore::Visitor visit) {
  to = std::min(to, keys::kEndOfRows);
  const std::vector<RowChange> changes = ChangesToRead(slot).Between(from, to);
  auto next = changes.begin();
  Page page;
  for (std::string key(from); key < to; key = page.end) {
    Read(slot, key, caching, page);
    const auto last = std::ranges::lower_bound(next, changes.end(), page.end, {}, &RowChange::key);
    if (!Merge(page, key, to, {std::exchange(next, last), last}, visit)) return;
    // A long scan would push out what is read more often.
    if (caching == Caching::kFill && !page.is_first) caching = Caching::kPeek;
  }
}

std::string PageStore::StartBefore(const SlotPages& slot, std::string_view from,
                                   std::string_view end, Caching caching) {
  Page first;
  Read(slot, from, caching, first);
  if (end <= first.end) return std::string(from);
  // Each page starts where the one before it ends, and is stored under its own end.
  const std::string prefix = PageKey(slot.slot, first.section, "");
  const std::optional<std::string> before =
      store_.LastKey(std::string(prefix).append(first.end), std::string(prefix).append(end));
  return before ? before->substr(prefix.size()) : std::string(first.end);
}

void PageStore::ScanBack(const SlotPages& slot, std::string_view from, std::string_view to,
                         Caching caching, KvStore::Visitor visit) {
  std::string batch;
  std::vector<RowChange> rows;
  for (std::string end(to); from < end;) {
    std::string start = StartBefore(slot, from, end, caching);
    // After a miss that start may be far too early, and the read will be run again in any case.
    if (cache_.has_read_missed()) return;
    batch.clear();
    Scan(slot, start, end, caching, [&](std::string_view key, std::string_view value) {
      AppendRow(batch, key, value);
      return true;
    });
    rows.clear();
    for (std::string_view rest = batch; !rest.empty();) rows.push_back(TakeRow(rest));
    const auto goes_on = [&](const RowChange& row) { return visit(row.key, *row.value); };
    if (!std::all_of(rows.rbegin(), rows.rend(), goes_on)) return;
    end = std::move(start);
    if (caching == Caching::kFill) caching = Caching::kPeek;
  }
}

void PageStore::Apply(SlotPages& slot, std::string_view batch) {
  if (batch.empty()) return;
  UnfoldedRows& unfolded = unfolded_[Slot{slot.slot}];
  unfolded_bytes_ -= CostOfUnfolded(unfolded);
  unfolded.Add(batch);
  unfolded_bytes_ += CostOfUnfolded(unfolded);
  slot.has_unfolded = 1;

  uint32_t changed_lists = 0;
  int64_t soonest_expiry = INT64_MAX;
  ForEachRow(batch, [&](std::string_view key, RowValue value) {
    if (key.starts_with(keys::ProfileLists())) changed_lists |= TypeBit(keys::TypeOf(key));
    if (slot.cached != nullptr) UpdateDigests(cache_, slot, key, value);
    if (value && key.starts_with(keys::kExpiryRow)) {
      slot.sections |= SlotPages::kMayExpireBit;
      soonest_expiry = std::min(soonest_expiry, keys::ParseExpiry(key).expires);
    }
    if (!IsInTimeline(key)) return;
    const keys::TimelineEntry entry = keys::ParseTimeline(key);
    if (value) slot.newest_time = std::max(slot.newest_time, entry.time);
    cache_.DropIf(slot, [&](const CachedItem& item) {
      return item.kind == CachedKind::kTimelineHead && item.tag == entry.type;
    });
  });
  if (slot.may_expire()) veils_.OnChange(slot, soonest_expiry);
  if (changed_lists == 0) return;
  cache_.DropIf(slot, [&](const CachedItem& item) {
    return item.kind == CachedKind::kAuthors && (item.tag & changed_lists) != 0;
  });
}

void PageStore::StageFold(SlotPages& slot) {
  const std::vector<RowChange> changes =
      UnfoldedOf(slot).Between(keys::kFirstRow, keys::kEndOfRows);
  Page page;
  for (auto next = changes.begin(); next != changes.end();) {
    Read(slot, next->key, Caching::kPeek, page);
    const auto last = std::ranges::lower_bound(next, changes.end(), page.end, {}, &RowChange::key);
    StageRewrite(slot, page, {std::exchange(next, last), last});
  }
  cache_.Drop(slot, CachedKind::kPage);
  last_read_.slot = 0;
}

// A later page that goes, or ends sooner, leaves its range to the next. The first page stays while
// any other may exist.
void PageStore::StageRewrite(SlotPages& slot, const Page& page,
                             std::span<const RowChange> changes) {
  PageWriter writer;
  Merge(page, "", page.end, changes, [&](std::string_view key, std::string_view value) {
    writer.Add(key, value);
    return true;
  });
  const size_t section = page.section;
  const bool is_only_page = page.is_first && page.end == kSectionBounds[section + 1];
  if (!page.bytes.empty() && (!page.is_first || (is_only_page && writer.empty())))
    store_.Erase(PageKey(slot.slot, section, page.is_first ? "" : page.end));
  if (writer.empty() && is_only_page) {
    slot.sections &= ~SlotPages::FirstPageBit(section);
    if (section == kSections - 1) slot.sections &= ~SlotPages::kNoErrandsBit;
  }
  if (writer.empty() && (is_only_page || !page.is_first)) return;
  StagePage(slot, section, page.is_first, writer.Finish(page.end));
}

bool PageStore::StageFirstRows(SlotPages& slot, std::string_view batch) {
  KITH_CHECK(slot.empty());
  std::array<PageWriter, kSections> writers;
  int64_t newest_time = slot.newest_time;
  while (!batch.empty()) {
    const auto [key, value] = TakeRow(batch);
    if (!value || !writers[SectionOf(key)].TryAdd(key, *value)) return false;
    if (IsInTimeline(key)) newest_time = std::max(newest_time, keys::ParseTimeline(key).time);
    if (key.starts_with(keys::kExpiryRow)) slot.sections |= SlotPages::kMayExpireBit;
  }
  Uncache(slot);
  slot.newest_time = newest_time;
  for (size_t section = 0; section < kSections; ++section) {
    if (writers[section].empty()) continue;
    StagePage(slot, section, /*is_first=*/true,
              writers[section].Finish(kSectionBounds[section + 1]));
  }
  last_read_.slot = 0;
  return true;
}

void PageStore::StagePage(SlotPages& slot, size_t section, bool is_first, std::string page) {
  if (section == kSections - 1) NoteErrands(slot, is_first, page);
  for (const std::string& piece : CutPage(std::move(page))) {
    store_.Put(PageKey(slot.slot, section, is_first ? "" : PageReader(piece).end()), piece);
    slot.sections |= std::exchange(is_first, false) ? SlotPages::FirstPageBit(section)
                                                    : SlotPages::LaterPagesBit(section);
  }
}

void PageStore::FinishFold(SlotPages& slot) {
  if (!slot.has_unfolded) return;
  slot.has_unfolded = 0;
  unfolded_bytes_ -= CostOfUnfolded(unfolded_.extract(Slot{slot.slot}).mapped());
}

bool PageStore::StageErase(SlotPages& slot) {
  Uncache(slot);
  FinishFold(slot);
  bool has_more = false;
  for (size_t section = 0; section < kSections; ++section) {
    if ((slot.sections & SlotPages::FirstPageBit(section)) != 0)
      store_.Erase(PageKey(slot.slot, section, ""));
    has_more = has_more || (slot.sections & SlotPages::LaterPagesBit(section)) != 0;
  }
  slot = {};
  return has_more;
}

void PageStore::Uncache(const SlotPages& slot) {
  if (slot.may_expire()) veils_.OnChange(slot, INT64_MIN);
  cache_.DropIf(slot, [](const CachedItem& /*item*/) { return true; });
}

}  // namespace kith
