#include "report/text.h"

#include <algorithm>
#include <cmath>

#include <absl/time/time.h>

#include "base/ids.h"

namespace kith::report {
namespace {

using Row = std::vector<std::string>;

// A longer cell pushes the rest of its own row along, and widens no other.
constexpr size_t kMaxColumnWidth = 48;

struct TextOf {
  std::string operator()(bool flag) const { return flag ? "yes" : "no"; }
  std::string operator()(int64_t number) const { return std::to_string(number); }
  std::string operator()(uint64_t number) const { return std::to_string(number); }
  std::string operator()(double number) const {
    if (style == Style::kListing) return fmt::format("{:.3f}", number);
    if (!std::isfinite(number)) return "-";
    return number >= 100 ? fmt::format("{:.0f}", number) : fmt::format("{:.3g}", number);
  }
  std::string operator()(const std::string& text) const { return Printable(text); }
  std::string operator()(Time time) const {
    return absl::FormatTime("%Y-%m-%dT%H:%M:%E3SZ", absl::FromUnixMillis(time.millis),
                            absl::UTCTimeZone());
  }
  std::string operator()(const List& list) const {
    std::string text;
    for (const Value& value : list) text += (text.empty() ? "" : ", ") + ToText(value, style);
    return text;
  }
  std::string operator()(const Record& record) const {
    std::string text;
    for (const auto& [key, value] : record) {
      text +=
          fmt::format("{}{}={}", text.empty() ? "" : ", ", Printable(key), ToText(value, style));
    }
    return text;
  }

  Style style;
};

std::string Cell(const Record& record, std::string_view key) {
  const auto found = std::ranges::find(record, key, &Record::value_type::first);
  const std::string text = found == record.end() ? "" : ToText(found->second);
  return text.empty() ? "-" : text;
}

size_t Width(std::string_view utf8) {
  return std::ranges::count_if(utf8, [](char byte) { return (byte & 0xC0) != 0x80; });
}

std::vector<size_t> ColumnWidths(const std::vector<Row>& rows, size_t limit = SIZE_MAX) {
  std::vector<size_t> widths(rows.empty() ? 0 : rows.front().size());
  for (const Row& row : rows) {
    for (size_t i = 0; i < row.size(); ++i) {
      widths[i] = std::max(widths[i], std::min(Width(row[i]), limit));
    }
  }
  return widths;
}

// Every column is set to the left.
std::string Align(const std::vector<Row>& rows) {
  const std::vector<size_t> widths = ColumnWidths(rows, kMaxColumnWidth);
  std::string text;
  for (const Row& row : rows) {
    for (size_t i = 0; i + 1 < row.size(); ++i) {
      text += row[i] + std::string(2 + widths[i] - std::min(widths[i], Width(row[i])), ' ');
    }
    text += row.back() + '\n';
  }
  return text;
}

std::string Label(std::string_view key) {
  std::string label(key);
  std::ranges::replace(label, '_', ' ');
  return label;
}

}  // namespace

std::string ToText(const Value& value, Style style) {
  return std::visit(TextOf{style}, value.data);
}

std::string Properties(const Record& record, const std::vector<std::string_view>& keys) {
  std::vector<Row> rows;
  for (const auto& [key, value] : record) {
    if (keys.empty() || std::ranges::count(keys, key) > 0) {
      rows.push_back({Label(key), Cell(record, key)});
    }
  }
  return Align(rows);
}

std::string Table(const List& rows, const std::vector<std::string_view>& columns) {
  if (rows.empty()) return "";
  std::vector<Row> cells(rows.size() + 1);
  for (const std::string_view column : columns) {
    std::string heading = Label(column);
    for (char& letter : heading) letter = static_cast<char>(std::toupper(letter));
    cells[0].push_back(std::move(heading));
    for (size_t i = 0; i < rows.size(); ++i) {
      cells[i + 1].push_back(Cell(std::get<Record>(rows[i].data), column));
    }
  }
  return Align(cells);
}

std::vector<std::string_view> KeysOf(const List& rows) {
  const auto& first = std::get<Record>(rows.front().data);
  std::vector<std::string_view> keys;
  keys.reserve(first.size());
  for (const auto& [key, value] : first) keys.emplace_back(key);
  return keys;
}

std::string MeasurementTable(const List& rows) {
  const Grid grid = GridOf(rows, Style::kMeasurements);
  const std::vector<size_t> widths = ColumnWidths(grid.lines);
  std::string text;
  for (const Row& line : grid.lines) {
    text += fmt::format("{:<{}}", line[0], widths[0]);
    for (size_t i = 1; i < line.size(); ++i) text += fmt::format("  {:>{}}", line[i], widths[i]);
    text += '\n';
  }
  return text;
}

Grid GridOf(const List& rows, Style style) {
  const std::vector<std::string_view> keys = KeysOf(rows);
  Grid grid{.keys_down = style == Style::kMeasurements && keys.size() > rows.size()};
  grid.lines.resize(grid.keys_down ? keys.size() : rows.size() + 1);
  for (size_t key = 0; key < keys.size(); ++key) {
    grid.lines[grid.keys_down ? key : 0].push_back(
        style == Style::kListing ? Label(keys[key]) : std::string(keys[key]));
    for (size_t row = 0; row < rows.size(); ++row) {
      const Value& value = std::get<Record>(rows[row].data)[key].second;
      grid.lines[grid.keys_down ? key : row + 1].push_back(ToText(value, style));
    }
  }
  return grid;
}

}  // namespace kith::report
