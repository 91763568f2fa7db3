#include "graph/layout/unfolded_rows.h"

#include <algorithm>

#include <absl/container/inlined_vector.h>

namespace kith {
namespace {

constexpr size_t kUsualRowsInBatch = 16;

}  // namespace

RowChange UnfoldedRows::At(Offset offset) const {
  std::string_view rest = std::string_view(batches_).substr(offset);
  return TakeRow(rest);
}

UnfoldedRows::Offsets::const_iterator UnfoldedRows::LowerBound(Offsets::const_iterator first,
                                                               std::string_view key) const {
  return std::ranges::lower_bound(first, latest_.end(), key, {},
                                  [&](Offset offset) { return At(offset).key; });
}

void UnfoldedRows::Add(std::string_view batch) {
  batches_.append(batch);
  absl::InlinedVector<std::pair<std::string_view, Offset>, kUsualRowsInBatch> added;
  while (!batch.empty()) {
    const auto offset = static_cast<Offset>(batches_.size() - batch.size());
    added.emplace_back(TakeRow(batch).key, offset);
  }
  // Only a batch of several writes is out of order.
  if (!std::ranges::is_sorted(added)) std::ranges::sort(added);

  Offsets merged;
  merged.reserve(latest_.size() + added.size());
  auto old = latest_.cbegin();
  for (size_t i = 0; i < added.size(); ++i) {
    const auto [key, offset] = added[i];
    if (i + 1 < added.size() && added[i + 1].first == key) continue;
    const auto next = LowerBound(old, key);
    merged.insert(merged.end(), old, next);
    merged.push_back(offset);
    old = next != latest_.end() && At(*next).key == key ? std::next(next) : next;
  }
  merged.insert(merged.end(), old, latest_.cend());
  latest_ = std::move(merged);
}

std::optional<RowValue> UnfoldedRows::Find(std::string_view key) const {
  const auto found = LowerBound(latest_.begin(), key);
  if (found == latest_.end() || At(*found).key != key) return std::nullopt;
  return std::optional<RowValue>(std::in_place, At(*found).value);
}

std::vector<RowChange> UnfoldedRows::Between(std::string_view from, std::string_view to) const {
  const auto first = LowerBound(latest_.begin(), from);
  std::vector<RowChange> changes(LowerBound(first, to) - first);
  std::transform(first, first + std::ssize(changes), changes.begin(),
                 [&](Offset offset) { return At(offset); });
  return changes;
}

}  // namespace kith
