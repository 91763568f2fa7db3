#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "graph/layout/rows.h"

namespace kith {

// The changes to one slot's rows that its pages do not have yet. Views last until the next Add.
class UnfoldedRows {
 public:
  // Adds a RowBatch, whose changes replace earlier ones to the same rows.
  void Add(std::string_view batch);

  // Nothing if the row has not been changed.
  std::optional<RowValue> Find(std::string_view key) const;
  // The latest change to each row in [from, to), in order.
  std::vector<RowChange> Between(std::string_view from, std::string_view to) const;

  // The size of the batches, with the changes that have been replaced.
  size_t bytes() const { return batches_.size(); }
  size_t heap_bytes() const { return batches_.capacity() + latest_.capacity() * sizeof(Offset); }

 private:
  using Offset = uint32_t;
  using Offsets = std::vector<Offset>;

  RowChange At(Offset offset) const;
  Offsets::const_iterator LowerBound(Offsets::const_iterator first, std::string_view key) const;

  std::string batches_;
  Offsets latest_;  // Where each row's latest change begins, in the order of the keys.
};

}  // namespace kith
