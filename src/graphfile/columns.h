// The columns of a table, and which of them hold the users.
#pragma once

#include <array>
#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "base/status.h"
#include "graphfile/column_names.h"
#include "graphfile/settings.h"
#include "graphfile/table_sample.h"

namespace kith::graphfile {

struct Column {
  std::string name;  // Perhaps empty.
  Role role = Role::kUnknown;
  ColumnProfile profile;
  bool is_attribute = false;  // A key of the rows' attributes, and not a cell.
};

struct Table {
  SampleRows rows;  // The rows below the header. There is at least one.
  bool has_header = false;
  std::vector<Column> columns;  // The cells by position, then the attributes.

  // A column by name or by number from 1. InvalidArgument, naming `flag`, if there is none.
  StatusOr<size_t> Find(std::string_view name, std::string_view flag, size_t from = 0) const;
  // How messages name a column: "3" or "3 ('created')".
  std::string Label(size_t column) const;
};

// `names` may be fewer than the columns, or none.
Table MakeTable(SampleRows rows, std::vector<std::string> names, bool has_header);

// The columns of an edge's source and target.
using UserColumns = std::array<size_t, 2>;

// InvalidArgument, naming --columns, if it is not plain which they are.
StatusOr<UserColumns> FindUserColumns(const Table& table, const Settings& settings);

}  // namespace kith::graphfile
