#include "graph/objects/items.h"

#include "calls/checker.h"

namespace kith {
namespace {

// After this many numbers that the application has taken, the numbering leaps further each time.
constexpr int kProbesBeforeLeaping = 16;
constexpr uint64_t kLongestLeap = uint64_t{1} << 32;

// The first range that reaches `item` or lies beyond it.
std::optional<v1::ItemRange> RangeFrom(const Transaction& transaction, uint64_t item) {
  const Transaction::Rows rows =
      transaction.First(keys::Deleted(item), keys::PrefixEnd(keys::Kind(keys::kDeletedRow)), 1);
  return rows.empty() ? std::nullopt : std::optional(RangeInRow(rows[0].first, rows[0].second));
}

}  // namespace

uint64_t NextItem(const Transaction& transaction) {
  return std::max(transaction.user_row().next_item(), transaction.view().entry().first_item());
}

void AdvanceNumbering(Transaction& transaction, uint64_t next_item) {
  wire::UserRow& row = transaction.ChangeUserRow();
  row.set_next_item(std::max(row.next_item(), next_item));
}

uint64_t NewItem(Transaction& transaction) {
  uint64_t item = NextItem(transaction);
  uint64_t step = 1;
  for (int probes = 1; transaction.user_row().has_own_items() && IsOrWasInUse(transaction, item);
       ++probes) {
    if (probes > kProbesBeforeLeaping) step = std::min(2 * step, kLongestLeap);
    const std::optional<v1::ItemRange> deleted = RangeFrom(transaction, item);
    const bool is_in_range = deleted && deleted->first() <= item;
    item = is_in_range ? deleted->last() + 1 : item + step;
  }
  AdvanceNumbering(transaction, item + 1);
  return item;
}

bool IsOrWasInUse(const Transaction& transaction, uint64_t item) {
  const auto has_item = [&](const v1::ItemRange& range) {
    return range.first() <= item && item <= range.last();
  };
  if (transaction.HasObject(item) ||
      has_item(UntracedItems(transaction.user_row(), transaction.view().entry()))) {
    return true;
  }
  const std::optional<v1::ItemRange> range = RangeFrom(transaction, item);
  return range && has_item(*range);
}

void NoteOwnItem(Transaction& transaction, uint64_t item) {
  if (item >= NextItem(transaction) && !transaction.user_row().has_own_items())
    transaction.ChangeUserRow().set_has_own_items(true);
}

void NoteRestoredItem(Transaction& transaction, uint64_t item) {
  item < kFirstDeliveredItem ? AdvanceNumbering(transaction, item + 1)
                             : NoteOwnItem(transaction, item);
}

void NoteDeleted(Transaction& transaction, uint64_t first, uint64_t last) {
  NoteOwnItem(transaction, last);
  // It joins every range that it touches. Only a load has more than two of those.
  while (const std::optional<v1::ItemRange> range = RangeFrom(transaction, first - 1)) {
    if (range->first() - 1 > last) break;
    transaction.Erase(keys::Deleted(range->last()));
    first = std::min(first, range->first());
    last = std::max(last, range->last());
  }
  transaction.Put(keys::Deleted(last), EncodeCount(last - first));
}

v1::ItemRange RangeInRow(std::string_view key, std::string_view value) {
  v1::ItemRange range;
  range.set_last(keys::ParseNumber(key));
  range.set_first(range.last() - DecodeCount(value));
  return range;
}

v1::ItemRange UntracedItems(const wire::UserRow& counters, const wire::Entry& entry) {
  const uint64_t end = counters.has_traced_from() ? counters.traced_from() : counters.next_item();
  v1::ItemRange range;
  range.set_first(std::max<uint64_t>(entry.first_item(), 1));
  range.set_last(std::max<uint64_t>(end, 1) - 1);
  return range;
}

}  // namespace kith
