// The sample of a table, column by column.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "base/status.h"
#include "graphfile/ids.h"
#include "graphfile/table/column_names.h"
#include "graphfile/table/sample.h"

namespace kith::graphfile {

struct Column {
  std::string name;  // Perhaps empty.
  Role role = Role::kUnknown;
  ColumnProfile profile;
  bool is_attribute = false;  // A key of the rows' attributes, and not a cell.
  ValueSet values;
};

struct Table {
  SampleRows rows;  // The rows below the header. There is at least one.
  bool has_header = false;
  bool is_whole = false;          // Whether the file has no other rows.
  bool has_short_header = false;  // Whether it has fewer names than the rows have cells.
  std::vector<Column> columns;    // The cells by position, then the attributes.

  // A column by name or by number from 1. InvalidArgument, naming `flag`, if there is none.
  StatusOr<size_t> Find(std::string_view name, std::string_view flag, size_t from = 0) const;
  // How messages name a column: "3" or "3 ('created')".
  std::string Label(size_t column) const;
  // `error`, with the first rows for PreviewOf.
  Status WithPreview(Status error) const;
};

// `names` may be fewer than the columns, or none.
Table MakeTable(SampleRows rows, std::vector<std::string> names, bool has_header, bool is_whole);

}  // namespace kith::graphfile
