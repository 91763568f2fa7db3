#pragma once

#include <functional>

#include <absl/container/flat_hash_map.h>

#include "ops/observer.h"
#include "ops/tables/mapping.h"

namespace kith::ops {

// One row of a mapped table, by the names of its columns. An empty name stands for a column of
// NULLs. Errors are InvalidArgument, and name the column.
class TableRow {
 public:
  using Columns = absl::flat_hash_map<std::string, size_t>;

  TableRow(const TableMapping& table, const Columns& columns, size_t width,
           const graphfile::DumpReader::Row& row)
      : table_(table), columns_(columns), width_(width), row_(row) {}

  uint64_t line() const { return row_.line; }
  // Call this first.
  Status CheckWidth() const;

  // Null for NULL.
  const std::string* Text(const std::string& column) const;
  // Some tools write NULL as "", which no id, time or label can be.
  bool IsEmpty(const std::string& column) const;
  StatusOr<std::string_view> User(const std::string& column) const;
  // A negative number stands for the item with the same 64 bits.
  StatusOr<uint64_t> Item(const std::string& column) const;
  // 0 if it is empty, and for infinity.
  StatusOr<int64_t> Time(const std::string& column) const;

 private:
  const TableMapping& table_;
  const Columns& columns_;
  const size_t width_;
  const graphfile::DumpReader::Row& row_;
};

// Opens the file, and checks that it has the mapping's columns.
Status CheckColumns(const TableMapping& table);

// Stops at the first error of the file or of the visitor.
Status ForEachRow(Observer& observer, const TableMapping& table,
                  const std::function<Status(const TableRow&)>& visit);

}  // namespace kith::ops
