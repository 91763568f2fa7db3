// The rows of all a shard's slots: packed into pages in the store, with the latest changes beside
// them in memory. *Folding* rewrites the pages with those changes. Making them durable until then
// is the caller's job.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include <absl/container/flat_hash_map.h>

#include "graph/layout/slot_cache.h"
#include "graph/layout/unfolded_rows.h"
#include "graph/layout/veils.h"

namespace kith {

enum class Caching {
  kFill,
  kPeek,    // Uses cached pages, and adds none.
  kBypass,  // Reads what is on the disk, to check or to copy it.
};

// A malformed page ends the process, as any unreadable data does.
class PageStore {
 public:
  // The cache and the unfolded changes share `max_bytes`.
  PageStore(KvStore& store, size_t max_bytes) : store_(store), max_bytes_(max_bytes) {
    cache_.SetBeforeFinding([this](const SlotPages& slot) { veils_.Draw(slot); });
  }

  std::optional<std::string> Get(const SlotPages& slot, std::string_view key, Caching caching);
  // Visits the rows in [from, to). The visitor may read, but not change any slot.
  void Scan(const SlotPages& slot, std::string_view from, std::string_view to, Caching caching,
            KvStore::Visitor visit);
  // The same, last row first. The range must lie within one section.
  void ScanBack(const SlotPages& slot, std::string_view from, std::string_view to, Caching caching,
                KvStore::Visitor visit);

  // Applies a RowBatch, in memory.
  void Apply(SlotPages& slot, std::string_view batch);
  // Stages the slot's pages with its changes in them. Commit before the slot is read again, and if
  // that succeeds call FinishFold. If it fails, reads stay right.
  void StageFold(SlotPages& slot);
  void FinishFold(SlotPages& slot);
  // Stages a batch as the pages of an empty slot, which costs half as much as applying and folding
  // it. Commit before the slot is read again, and if that fails Apply the batch. Does nothing, and
  // returns false, if the batch erases a row or its keys are out of order.
  bool StageFirstRows(SlotPages& slot, std::string_view batch);
  // Empties `slot`, and stages the erasing of its pages. Returns whether some are left, under
  // keys::InSlot, for the caller to erase.
  bool StageErase(SlotPages& slot);
  // Forgets what is cached of the slot, which may then be moved or destroyed.
  void Uncache(const SlotPages& slot);

  size_t unfolded_bytes() const { return unfolded_bytes_; }
  size_t UnfoldedBytesOf(const SlotPages& slot) const { return UnfoldedOf(slot).bytes(); }
  size_t max_bytes() const { return max_bytes_; }

  SlotCache& cache() { return cache_; }
  Veils& veils() { return veils_; }
  // Brings the cache within its bound. No view of a cached item may be in use.
  void Trim() { cache_.Trim(max_bytes_ - std::min(max_bytes_, unfolded_bytes_)); }

 private:
  friend class Veils;
  struct Page;
  // The first page of a section.
  struct LastRead {
    Slot slot = 0;
    size_t section = 0;
    std::string bytes;
  };

  const UnfoldedRows& UnfoldedOf(const SlotPages& slot) const;
  // What a read is to see in place of the pages' rows.
  const UnfoldedRows& ChangesToRead(const SlotPages& slot);
  // Finds the page whose range holds `key`.
  void Read(const SlotPages& slot, std::string_view key, Caching caching, Page& page);
  // The start of the page that holds the keys just before `end`, or `from` if that is later.
  std::string StartBefore(const SlotPages& slot, std::string_view from, std::string_view end,
                          Caching caching);
  std::optional<std::string> ReadFirstPage(Slot slot, size_t section, Caching caching);
  // Visits the page's rows in [from, to) with `changes`, which are in that range. False if the
  // visitor stopped.
  static bool Merge(const Page& page, std::string_view from, std::string_view to,
                    std::span<const RowChange> changes, KvStore::Visitor visit);
  void StageRewrite(SlotPages& slot, const Page& page, std::span<const RowChange> changes);
  // Stages a page, cut as it needs to be. `is_first` says whether it begins its section.
  void StagePage(SlotPages& slot, size_t section, bool is_first, std::string page);

  KvStore& store_;
  const size_t max_bytes_;
  SlotCache cache_;
  Veils veils_{*this};
  absl::flat_hash_map<Slot, UnfoldedRows> unfolded_;
  const UnfoldedRows nothing_unfolded_;
  size_t unfolded_bytes_ = 0;
  LastRead last_read_;  // So that several peeks at one page read it once.
};

// The rows of one slot, by row key. It lasts while the slot does not move.
class SlotRows {
 public:
  SlotRows(PageStore& store, const SlotPages& slot, Caching caching)
      : store_(store), slot_(slot), caching_(caching) {}

  std::optional<std::string> Get(std::string_view key) const {
    return store_.Get(slot_, key, caching_);
  }
  uint64_t Count(std::string_view list) const { return DecodeCount(Get(list).value_or("")); }
  void Scan(std::string_view from, std::string_view to, KvStore::Visitor visit) const {
    store_.Scan(slot_, from, to, caching_, visit);
  }
  void ScanBack(std::string_view from, std::string_view to, KvStore::Visitor visit) const {
    store_.ScanBack(slot_, from, to, caching_, visit);
  }
  void ScanPrefix(std::string_view prefix, KvStore::Visitor visit) const {
    Scan(prefix, keys::PrefixEnd(prefix), visit);
  }

 private:
  PageStore& store_;
  const SlotPages& slot_;
  Caching caching_;
};

}  // namespace kith
