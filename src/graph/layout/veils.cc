#include "graph/layout/veils.h"

#include <absl/container/btree_map.h>

#include "base/limits.h"
#include "graph/layout/page_store.h"

namespace kith {
namespace {

// Erases a row of a list, and the index that leads to it.
void AppendErasure(std::string& batch, std::string_view row) {
  AppendRow(batch, row, std::nullopt);
  if (row.starts_with(keys::kAssociationRow))
    return AppendRow(batch, keys::Link(keys::ParseAssociation(row).half), std::nullopt);
  const std::string object = keys::Object(keys::ParseTimeline(row).item);
  AppendRow(batch, object, std::nullopt);
  AppendRow(batch, keys::Private(object), std::nullopt);
}

}  // namespace

void Veils::BeginRead(int64_t now_millis) {
  now_ = now_millis;
  has_too_many_ = false;
}

bool Veils::EndRead() {
  now_.reset();
  return !has_too_many_;
}

const UnfoldedRows* Veils::Draw(const SlotPages& slot) {
  if (!now_) return nullptr;
  Veil& veil = by_slot_[Slot{slot.slot}];
  // A read that cannot have its veil is of no use, and its slots' cached items must stay as they
  // are.
  if (veil.next <= *now_ && !has_too_many_ && !pages_.cache().has_read_missed()) {
    // Making it reads the slot as it is.
    const int64_t now = *std::exchange(now_, std::nullopt);
    std::optional<Veil> made = Make(slot, now);
    now_ = now;
    if (made && (made->rows || veil.rows)) DropWhatWasDerived(slot);
    if (made) veil = *std::move(made);
  }
  return veil.rows ? &*veil.rows : nullptr;
}

std::optional<Veils::Veil> Veils::Make(const SlotPages& slot, int64_t now_millis) {
  const SlotRows rows(pages_, slot, Caching::kPeek);
  Veil veil{.next = INT64_MAX};
  std::string batch;
  absl::btree_map<std::string, uint64_t> hidden_by_list;
  size_t hidden = 0;
  rows.ScanPrefix(keys::Kind(keys::kExpiryRow), [&](std::string_view key, std::string_view) {
    const auto [expires, row] = keys::ParseExpiry(key);
    if (expires > now_millis) {
      veil.next = expires;
      return false;
    }
    AppendErasure(batch, row);
    ++hidden_by_list[std::string(keys::ListOf(row))];
    has_too_many_ = ++hidden > kMaxExpiredRows;
    return !has_too_many_;
  });
  for (const auto& [list, gone] : hidden_by_list) {
    const uint64_t left = std::max(rows.Count(list), gone) - gone;
    const std::string count = EncodeCount(left);
    AppendRow(batch, list, left == 0 ? RowValue() : RowValue(count));
  }
  if (has_too_many_ || pages_.cache().has_read_missed()) return std::nullopt;
  if (hidden > 0) veil.rows.emplace(pages_.UnfoldedOf(slot)).Add(batch);
  return veil;
}

void Veils::OnChange(const SlotPages& slot, int64_t soonest) {
  const auto veil = by_slot_.find(Slot{slot.slot});
  if (veil == by_slot_.end()) return;
  veil->second.next = std::min(veil->second.next, soonest);
  if (veil->second.rows) DropWhatWasDerived(slot);
  if (veil->second.rows || soonest == INT64_MIN) by_slot_.erase(veil);
}

void Veils::DropWhatWasDerived(const SlotPages& slot) {
  pages_.cache().DropIf(slot,
                        [](const CachedItem& item) { return item.kind != CachedKind::kPage; });
}

}  // namespace kith
