// Everything that must be known of an edge list, CSV or TSV file to read its rows one by one.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "base/status.h"
#include "graphfile/ids.h"
#include "graphfile/parser.h"
#include "graphfile/table/declarations.h"
#include "graphfile/table/time_column.h"
#include "graphfile/table/user_columns.h"

namespace kith::graphfile {

struct TableLayout {
  // Of this file alone. The parts of one table share the rest.
  Declarations declared;
  uint64_t last_heading_line = 0;
  uint64_t first_row_line = 0;  // 0 if the file is only a header for the next.

  char separator = kBlanks;
  std::vector<std::string> header;  // The header's cells. Files that were joined repeat them.
  size_t width = 0;                 // The usual number of cells.
  // Whether more cells than that suggest a separator within an id.
  bool width_is_strict = false;
  bool exported = false;  // Whether AppendTsvEdge wrote the file.

  UserColumns users;
  Shape shape_of_users = Shape::kMixed;
  IdRules ids;
  // Whether the first column holds text, which could begin like a comment.
  bool begins_with_text = false;
  std::optional<TimeColumn> time;
  std::optional<size_t> type_column;
  bool types_are_declared = false;    // See EdgeTypes::Choose.
  std::optional<size_t> node_column;  // In Neo4j's APOC export, the id of a row that is a node.
  std::string description;            // Empty until a part with rows has shown the columns.
};

// Whether every line is one that AppendTsvEdge could have written. Then no id in it is taken for a
// header, a date or the mark of another format.
bool IsExported(const Sample& sample);

// `sample` is the beginning of `lines`. InvalidArgument, naming a flag, if the table is ambiguous.
StatusOr<TableLayout> DetectLayout(const Sample& sample, LineReader& lines, Context& context);

}  // namespace kith::graphfile
