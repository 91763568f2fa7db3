// Finds the two columns of a table that hold an edge's users, on the evidence of their names and
// values. Where that is weak or conflicts it refuses, since a wrong import cannot be undone.
#pragma once

#include <array>
#include <cstddef>
#include <optional>
#include <string>

#include "base/status.h"
#include "graphfile/settings.h"
#include "graphfile/table/columns.h"

namespace kith::graphfile {

struct UserColumns {
  std::array<size_t, 2> ends = {0, 1};  // The source, and the target.
  // If set, the column of that end holds lists of users, with that between the items.
  struct Lists {
    size_t end = 1;
    char mark = ',';
  };
  std::optional<Lists> lists;
  std::string warning;  // A doubt that is too slight for a refusal.

  bool Has(size_t column) const { return column == ends[0] || column == ends[1]; }
};

// InvalidArgument if it is not plain which they are. The message says what is in doubt, and gives
// an example of --columns only if the evidence points to one pair.
StatusOr<UserColumns> FindUserColumns(const Table& table, const Settings& settings);

}  // namespace kith::graphfile
