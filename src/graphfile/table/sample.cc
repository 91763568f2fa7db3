#include "graphfile/table/sample.h"

#include <algorithm>
#include <map>

#include "base/ids.h"
#include "graphfile/footer.h"
#include "graphfile/table/splitter.h"
#include "graphfile/text.h"
#include "graphfile/times.h"

namespace kith::graphfile {

std::vector<SampleRow> SplitSample(const Sample& sample, LineReader& lines, char separator) {
  std::vector<SampleRow> rows;
  Splitter splitter(separator);
  for (size_t i = 0; i < sample.lines.size(); ++i) {
    const Line& line = sample.lines[i];
    if (IsBlankOrComment(line.text) || ParseFooter(line.text)) continue;
    const size_t further_lines = splitter.SplitRow(line.text, lines, i + 1);
    i += further_lines;
    if (splitter.filled() == 0) continue;
    SampleRow& row = rows.emplace_back();
    row.line = line.number;
    row.last_line = line.number + further_lines;
    row.text = line.text;
    row.width = splitter.cells().size();
    row.attributes = splitter.attributes();
    for (size_t column = 0, filled = splitter.filled(); column < filled; ++column) {
      row.cells.emplace_back(splitter.cell(column));
    }
  }
  return rows;
}

size_t UsualWidth(SampleRows rows) {
  std::map<size_t, size_t> rows_of_width;
  for (const SampleRow& row : rows) {
    if (row.width >= 2) ++rows_of_width[row.width];
  }
  const auto most = std::ranges::max_element(
      rows_of_width, [](const auto& a, const auto& b) { return a.second < b.second; });
  return most == rows_of_width.end() ? 1 : most->first;
}

bool CountsRows(SampleRows rows, size_t column) {
  const uint64_t start = ParseInteger(rows[0].cell(column)).value_or(2);
  for (size_t i = 0; i < rows.size(); ++i) {
    if (start > 1 || ParseInteger(rows[i].cell(column)) != start + i) return false;
  }
  return true;
}

bool IsValue(std::string_view cell) {
  return ParseNumber(cell) || ParseDate(cell, DateOrder::kDayFirst) ||
         ParseDate(cell, DateOrder::kMonthFirst) || IsClock(cell);
}

void ColumnProfile::Add(std::string_view cell) {
  if (IsMissing(cell)) return;
  if (cells++ == 0) example = cell;
  if (const std::optional<Number> number = ParseNumber(cell)) {
    const auto unit = ParsePaddedMillis(cell) ? TimeUnit::kMillis : LikelyUnit(*number);
    if (number->digits == 0) {
      ++zeros;
    } else if (unit) {
      ++by_unit[static_cast<size_t>(*unit)];
    } else if (number->exponent < 0) {
      ++decimals;
    } else {
      ++integers;
      compact_dates += ParseDate(cell) ? 1 : 0;
    }
    return;
  }
  const bool as_day_first = ParseDate(cell, DateOrder::kDayFirst).has_value();
  const bool as_month_first = ParseDate(cell, DateOrder::kMonthFirst).has_value();
  if (!as_day_first && !as_month_first) {
    ++(IsClock(cell) ? clocks : text);
    return;
  }
  ++dates;
  if (as_day_first != as_month_first) ++(as_day_first ? day_first : month_first);
  if (!ParseDate(cell) && either_order++ == 0) example = cell;
}

ColumnProfile::Kind ColumnProfile::kind() const {
  if (cells == 0) return Kind::kEmpty;
  if (IsNearlyAll(zeros + integers, cells)) return Kind::kIntegers;
  if (IsNearlyAll(zeros + integers + decimals, cells)) return Kind::kDecimals;
  if (IsNearlyAll(time_numbers(), cells)) return Kind::kTimeNumbers;
  if (IsNearlyAll(dates, cells)) return Kind::kDates;
  if (IsNearlyAll(clocks, cells)) return Kind::kClocks;
  return IsNearlyAll(text, cells) ? Kind::kText : Kind::kMixed;
}

StatusOr<DateOrder> ColumnProfile::FindDateOrder() const {
  if (IsNearlyAll(day_first, day_first + month_first)) return DateOrder::kDayFirst;
  if (IsNearlyAll(month_first, day_first + month_first)) return DateOrder::kMonthFirst;
  if (either_order == 0) return DateOrder::kUnknown;
  return InvalidArgument(
      "the date {} could have the day or the month first; give --time-unit dmy or --time-unit mdy",
      Quote(example));
}

std::vector<ColumnProfile> ProfileColumns(SampleRows rows) {
  std::vector<ColumnProfile> profiles;
  for (const SampleRow& row : rows) {
    profiles.resize(std::max(profiles.size(), row.cells.size()));
    for (size_t i = 0; i < row.cells.size(); ++i) profiles[i].Add(row.cells[i]);
  }
  return profiles;
}

}  // namespace kith::graphfile
