// Everything that must be known of an edge list, CSV or TSV file to read its rows one by one.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "base/status.h"
#include "graphfile/columns.h"
#include "graphfile/line_reader.h"
#include "graphfile/settings.h"
#include "graphfile/time_column.h"

namespace kith::graphfile {

struct TableLayout {
  // What to make of a line such as `#rust,alice`, which has the shape of a row.
  enum class HashRows { kComments, kEdges, kRejected };

  char separator = kBlanks;
  uint64_t last_heading_line = 0;
  std::vector<std::string> header;  // The header's cells. Files that were joined repeat them.
  size_t width = 0;                 // The usual number of cells.
  // Whether more cells than that suggest a separator within an id.
  bool width_is_strict = false;
  HashRows hash_rows = HashRows::kComments;
  UserColumns users = {0, 1};
  std::optional<TimeColumn> time;
  bool exported = false;  // Whether AppendTsvEdge wrote the file.
  std::string description;
};

// Whether every line is one that AppendTsvEdge could have written. Then no id in it is taken for a
// header, a date or the mark of another format.
bool IsExported(const Sample& sample);

// `sample` is the beginning of `lines`. InvalidArgument, naming a flag, if the table is ambiguous.
StatusOr<TableLayout> DetectLayout(const Sample& sample, LineReader& lines, Settings settings);

}  // namespace kith::graphfile
