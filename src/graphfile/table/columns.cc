#include "graphfile/table/columns.h"

#include <algorithm>
#include <utility>

#include <absl/strings/cord.h>
#include <absl/strings/str_join.h>
#include <absl/strings/str_split.h>

#include "base/ids.h"
#include "graphfile/reader.h"
#include "graphfile/table/splitter.h"
#include "graphfile/text.h"

namespace kith::graphfile {
namespace {

using Kind = ColumnProfile::Kind;

constexpr char kPreviewMark[] = "kith/preview";
constexpr size_t kPreviewRows = 3;
constexpr size_t kPreviewColumns = 10;
constexpr size_t kPreviewCellBytes = 28;

// Mends a header that is one name short: R names no column of row numbers, and a date with a time
// of day is two cells when blanks part them.
void AlignNames(SampleRows rows, const std::vector<ColumnProfile>& profiles,
                std::vector<std::string>& names) {
  if (names.empty() || names.size() >= UsualWidth(rows)) return;
  for (size_t i = 1; i < std::min(profiles.size(), names.size()); ++i) {
    if (profiles[i].kind() == Kind::kClocks && profiles[i - 1].kind() == Kind::kDates) {
      names.emplace(names.begin() + static_cast<ptrdiff_t>(i));
      return;
    }
  }
  ValueSet first;
  for (const SampleRow& row : rows) first.Add(row.cell(0));
  const bool written_by_r = rows[0].text.starts_with('"') || AreNumberedNames(names);
  if (names.size() + 1 == profiles.size() && written_by_r && !names[0].empty() &&
      first.is_unique() && first.shape() == Shape::kNumber) {
    names.emplace(names.begin());
  }
}

void AddAttributes(Table& table) {
  const size_t first = table.columns.size();
  for (const SampleRow& row : table.rows) {
    for (const auto& [key, value] : ParseAttributes(row.attributes)) {
      size_t i = first;
      while (i < table.columns.size() && table.columns[i].name != key) ++i;
      if (key.empty() || i >= kMaxCells) continue;
      if (i == table.columns.size()) {
        table.columns.push_back({std::string(key), RoleOf(key), {}, true});
      }
      table.columns[i].profile.Add(value);
    }
  }
}

std::string ShownCell(std::string_view cell) {
  if (cell.size() <= kPreviewCellBytes) return Printable(cell);
  return Printable(cell.substr(0, kPreviewCellBytes - 3)) + "...";
}

}  // namespace

StatusOr<size_t> Table::Find(std::string_view name, std::string_view flag, size_t from) const {
  if (const std::optional<uint64_t> number = ParseInteger(name)) {
    if (*number <= columns.size()) return *number - 1;
    return InvalidArgument("{} names column {}, but the rows have {}", flag, *number,
                           columns.size());
  }
  for (const bool exactly : {true, false}) {
    for (size_t i = from; i < columns.size(); ++i) {
      if (exactly ? columns[i].name == name : Lower(columns[i].name) == Lower(name)) return i;
    }
  }
  std::string known;
  for (const Column& column : columns) {
    if (!column.name.empty()) known += (known.empty() ? "" : ", ") + Quote(column.name);
  }
  return InvalidArgument("{} names the column {}, but {}", flag, Quote(name),
                         known.empty() ? "no header was found; give its number, or --header"
                                       : "the columns are " + known);
}

std::string Table::Label(size_t column) const {
  if (column >= columns.size() || columns[column].name.empty()) return std::to_string(column + 1);
  return fmt::format("{} ({})", column + 1, Quote(columns[column].name));
}

Table MakeTable(SampleRows rows, std::vector<std::string> names, bool has_header, bool is_whole) {
  std::vector<ColumnProfile> profiles = ProfileColumns(rows);
  if (has_header) AlignNames(rows, profiles, names);
  Table table{rows, has_header, is_whole, has_header && names.size() < UsualWidth(rows)};
  const size_t width = std::max(profiles.size(), names.size());
  profiles.resize(width);
  names.resize(width);
  for (size_t i = 0; i < width; ++i) {
    const Role role = has_header ? RoleOf(names[i]) : Role::kUnknown;
    table.columns.push_back({std::move(names[i]), role, std::move(profiles[i])});
  }
  for (const SampleRow& row : rows) {
    for (size_t i = 0; i < row.cells.size(); ++i) table.columns[i].values.Add(row.cells[i]);
  }
  AddAttributes(table);
  return table;
}

Status Table::WithPreview(Status error) const {
  std::vector<std::string> lines = {"column"};
  if (has_header) lines.emplace_back("header");
  const SampleRows shown = rows.first(std::min(rows.size(), kPreviewRows));
  for (const SampleRow& row : shown) lines.push_back(fmt::format("line {}", row.line));
  for (size_t i = 0; i < std::min(columns.size(), kPreviewColumns) && !columns[i].is_attribute;
       ++i) {
    const size_t start = std::ranges::max(lines, {}, &std::string::size).size() + 2;
    for (std::string& line : lines) line.resize(start, ' ');
    auto line = lines.begin();
    *line++ += std::to_string(i + 1);
    if (has_header) *line++ += ShownCell(columns[i].name);
    for (const SampleRow& row : shown) *line++ += ShownCell(row.cell(i));
  }
  const std::string preview = absl::StrJoin(lines, "\n");
  error.SetPayload(kPreviewMark, absl::Cord(preview));
  return error;
}

std::vector<std::string> PreviewOf(const Status& error) {
  return absl::StrSplit(std::string(error.GetPayload(kPreviewMark).value_or(absl::Cord())), '\n',
                        absl::SkipEmpty());
}

}  // namespace kith::graphfile
