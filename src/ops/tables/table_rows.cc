#include "ops/tables/table_rows.h"

#include <filesystem>

#include <fmt/ranges.h>

#include <absl/strings/ascii.h>
#include <absl/strings/match.h>
#include "base/ids.h"
#include "graphfile/text.h"

namespace kith::ops {
namespace {

using graphfile::DumpReader;

struct OpenTable {
  DumpReader reader;
  TableRow::Columns columns;
  size_t width = 0;
};

std::vector<std::string> MappedColumns(const TableMapping& table) {
  std::vector<std::string> names = {
      table.id.user, table.id.item,    table.other.user, table.other.item, table.time,
      table.expires, table.visible_to, table.audience,   table.sender,     table.value};
  for (const auto& [field, column] : table.fields) names.push_back(column);
  std::erase(names, "");
  return names;
}

std::string_view AdviceOnColumns(const TableMapping& table, const std::vector<std::string>& names) {
  if (!table.columns.empty()) return "";
  if (names.size() == 1 && names[0].find_first_of(",;|\t") != std::string::npos)
    return "; set `separator` to what stands between them";
  return "; if those are no header, list the names as `columns`";
}

// As in SQL, case does not matter, unless some column has exactly that name.
StatusOr<size_t> FindColumn(const TableMapping& table, std::vector<std::string> names,
                            const std::string& wanted) {
  const bool has_exact = std::ranges::count(names, wanted) > 0;
  const auto matches = [&](const std::string& name) {
    return has_exact ? name == wanted
                     : absl::EqualsIgnoreCase(absl::StripAsciiWhitespace(name), wanted);
  };
  const auto found = std::ranges::count_if(names, matches);
  if (found == 1) return std::ranges::find_if(names, matches) - names.begin();
  if (found > 1) return InvalidArgument("several columns are called {}", Quote(wanted));
  const std::string_view advice = AdviceOnColumns(table, names);
  std::ranges::transform(names, names.begin(), Quote);
  return InvalidArgument("there is no column {}, only {}{}", Quote(wanted), fmt::join(names, ", "),
                         advice);
}

bool IsBlankLine(const DumpReader::Row& row) {
  return row.cells.size() == 1 && absl::StripAsciiWhitespace(row.cells[0].value_or("")).empty();
}

StatusOr<OpenTable> Open(const TableMapping& table) {
  KITH_ASSIGN_OR_RETURN(DumpReader reader, DumpReader::Open(table.path, table.format));
  std::vector<std::string> names = table.columns;
  if (names.empty()) {
    KITH_ASSIGN_OR_RETURN(const DumpReader::Row* header, reader.Next());
    if (header == nullptr) return InvalidArgument("the file is empty, and so has no header");
    for (const auto& cell : header->cells) names.push_back(cell.value_or(""));
  }
  TableRow::Columns columns;
  for (const std::string& name : MappedColumns(table)) {
    KITH_ASSIGN_OR_RETURN(columns[name], FindColumn(table, names, name));
  }
  return OpenTable{std::move(reader), std::move(columns), names.size()};
}

Status Unsuitable(const std::string& column, const std::string* text, std::string_view expected) {
  return InvalidArgument("column {} is {}, not {}", Quote(column),
                         text != nullptr ? Quote(*text) : "NULL", expected);
}

}  // namespace

Status TableRow::CheckWidth() const {
  if (row_.cells.size() == width_) return OkStatus();
  return InvalidArgument("the row has {} columns, not {}", row_.cells.size(), width_);
}

const std::string* TableRow::Text(const std::string& column) const {
  if (column.empty()) return nullptr;
  const std::optional<std::string>& cell = row_.cells[columns_.at(column)];
  return cell ? &*cell : nullptr;
}

bool TableRow::IsEmpty(const std::string& column) const {
  const std::string* text = Text(column);
  return text == nullptr || text->empty();
}

StatusOr<std::string_view> TableRow::User(const std::string& column) const {
  const std::string* text = Text(column);
  if (text == nullptr) return Unsuitable(column, text, "a user id");
  if (const Status fault = ValidateUserId(*text); !fault.ok())
    return WithContext(fault, "column " + Quote(column));
  return *text;
}

StatusOr<uint64_t> TableRow::Item(const std::string& column) const {
  const std::string* text = Text(column);
  std::optional<uint64_t> item;
  if (text != nullptr) item = graphfile::ParseInteger(*text);
  if (text != nullptr && !item) item = graphfile::ParseInteger<int64_t>(*text);
  if (item.value_or(kProfileItem) != kProfileItem) return *item;
  return Unsuitable(column, text, "a whole number of 64 bits other than 0");
}

StatusOr<int64_t> TableRow::Time(const std::string& column) const {
  const std::string* text = Text(column);
  if (IsEmpty(column) || *text == "infinity" || graphfile::IsZeroDate(*text)) return 0;
  if (const std::optional<int64_t> time = graphfile::ParseTime(*text, table_.times)) return *time;
  return Unsuitable(column, text, "a date or a likely time; see `time_unit`");
}

Status CheckColumns(const TableMapping& table) {
  return WithContext(Open(table).status(), Printable(table.path));
}

Status ForEachRow(Observer& observer, const TableMapping& table,
                  const std::function<Status(const TableRow&)>& visit) {
  StatusOr<OpenTable> open = Open(table);
  KITH_RETURN_IF_ERROR(WithContext(open.status(), Printable(table.path)));
  Meter meter = observer.BeginStep(
      "Reading " + Printable(std::filesystem::path(table.path).filename().native()));
  while (true) {
    const StatusOr<const DumpReader::Row*> row = open->reader.Next();
    if (!row.ok()) return WithContext(row.status(), Printable(table.path));
    if (*row == nullptr) return OkStatus();
    // In a table of one column, that is a value.
    if (open->width > 1 && IsBlankLine(**row)) continue;
    KITH_RETURN_IF_ERROR(visit({table, open->columns, open->width, **row}));
    meter(open->reader.bytes_read(), open->reader.total_bytes());
  }
}

}  // namespace kith::ops
