// What the two calls that count have in common.
#pragma once

#include "base/limits.h"
#include "graph/showing/pager.h"

namespace kith {

// The ceiling of a count that looks at each row.
inline uint32_t CeilingOf(uint32_t at_most) { return at_most == 0 ? kMaxCountedRows : at_most; }

// Answers a count with no viewer and no conditions, of one of the subject's own lists.
Answered CountOwnRows(const UserView& view, std::string list, const v1::TimeRange& time,
                      uint32_t at_most);
// Answers a count of the rows that a pager has been offered.
StatusOr<Reading> FinishCount(Pager& pager);

}  // namespace kith
