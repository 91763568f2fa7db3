#pragma once

#include <algorithm>
#include <string>

#include "graph/layout/page_store.h"
#include "kith/v1/types.pb.h"

namespace kith {

// Some of the rows of one timeline or list of associations, and the order in which to read them.
struct RowRange {
  RowRange(std::string list_key, const v1::TimeRange& time, bool oldest_first)
      : list(std::move(list_key)),
        from(time.has_max() ? keys::AtTime(list, time.max()) : keys::After(list)),
        to(keys::PrefixEnd(time.has_min() ? keys::AtTime(list, time.min()) : list)),
        is_backward(oldest_first) {}

  // Leaves only the rows that are read after the one with this key.
  void SkipThrough(std::string_view key) {
    if (is_backward) {
      to = std::min(to, std::string(key));
    } else {
      from = std::max(from, keys::After(key));
    }
  }

  void Scan(const SlotRows& rows, KvStore::Visitor visit) const {
    is_backward ? rows.ScanBack(from, to, visit) : rows.Scan(from, to, visit);
  }

  std::string list;
  std::string from;
  std::string to;
  bool is_backward = false;
};

}  // namespace kith
