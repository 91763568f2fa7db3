// Finds which column of a table holds the time, and how to read it.
#pragma once

#include <cstddef>
#include <optional>
#include <string>

#include "base/status.h"
#include "graphfile/settings.h"
#include "graphfile/table/user_columns.h"
#include "graphfile/times.h"

namespace kith::graphfile {

struct TimeColumn {
  size_t column = 0;
  std::string attribute;  // If not empty, the time is this attribute and not a cell.
  size_t cells = 1;       // More if the time of day, and its zone, have cells of their own.
  TimeFormat format;
  // The sample has no times here. Later cells count if they plainly are times, and do no harm if
  // they are not.
  bool tentative = false;
};

// InvalidArgument, naming --time-column or --time-unit, if it is not plain which it is or how to
// read it.
StatusOr<std::optional<TimeColumn>> FindTimeColumn(const Table& table, const UserColumns& users,
                                                   const Settings& settings);

}  // namespace kith::graphfile
