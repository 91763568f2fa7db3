// The first rows of a table, as evidence of its layout.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "graphfile/bytes/line_reader.h"
#include "graphfile/times.h"

namespace kith::graphfile {

struct SampleRow {
  uint64_t line = 0;
  uint64_t last_line = 0;
  std::string_view text;           // The row's first line.
  std::vector<std::string> cells;  // Without empty cells at the end. There is at least one.
  size_t width = 0;                // The number of cells, with the empty ones at the end.
  std::string attributes;

  std::string_view cell(size_t column) const {
    return column < cells.size() ? std::string_view(cells[column]) : std::string_view();
  }
};

using SampleRows = std::span<const SampleRow>;

// The sample's rows but for comments, footers and empty ones. `sample` is the beginning of `lines`.
std::vector<SampleRow> SplitSample(const Sample& sample, LineReader& lines, char separator);

// The most frequent width; of two, the smaller.
size_t UsualWidth(SampleRows rows);

// Whether the column counts the rows, from 0 or from 1.
bool CountsRows(SampleRows rows, size_t column);

// Whether the cell is a number, a date or a time of day, as no column's name is.
bool IsValue(std::string_view cell);

// What a column holds, in numbers of cells. Missing values are not counted.
struct ColumnProfile {
  enum class Kind { kEmpty, kIntegers, kDecimals, kTimeNumbers, kDates, kClocks, kText, kMixed };

  void Add(std::string_view cell);

  // What at least nine in ten cells are.
  Kind kind() const;
  // InvalidArgument, naming --time-unit, if the dates need an order and do not show it.
  StatusOr<DateOrder> FindDateOrder() const;
  size_t time_numbers() const { return by_unit[0] + by_unit[1] + by_unit[2] + by_unit[3]; }
  size_t times() const { return time_numbers() + dates; }
  size_t values() const { return cells - text; }

  size_t cells = 0;
  size_t zeros = 0;
  size_t integers = 0;  // This and `decimals` leave out zeros and likely times.
  size_t decimals = 0;
  std::array<size_t, 4> by_unit = {};  // Likely times, by TimeUnit.
  size_t dates = 0;
  size_t clocks = 0;
  size_t text = 0;

  // Of `dates`, those that can be read in one order only, and those that need to be told.
  size_t day_first = 0;
  size_t month_first = 0;
  size_t either_order = 0;
  // Of `integers`, those such as 20240131.
  size_t compact_dates = 0;
  std::string example;  // For messages: a date of either order, else the first cell.
};

std::vector<ColumnProfile> ProfileColumns(SampleRows rows);

}  // namespace kith::graphfile
