#include "graphfile/table_layout.h"

#include <algorithm>
#include <set>
#include <utility>

#include "base/ids.h"
#include "graphfile/heading.h"
#include "graphfile/separator.h"
#include "graphfile/splitter.h"
#include "graphfile/text.h"

namespace kith::graphfile {
namespace {

bool IsExportedTime(std::string_view cell) {
  const std::optional<int64_t> millis = ParseInteger<int64_t>(cell);
  std::string exact;
  if (millis) AppendExactMillis(*millis, exact);
  return millis && exact == cell;
}

// KONECT's first line is "% sym unweighted" or the like. Returns the first of those words.
std::string_view KonectKind(const Sample& sample) {
  std::string_view rest = sample.lines[0].text;
  if (!rest.starts_with('%')) return {};
  rest.remove_prefix(1);
  const std::string_view kind = TakeWord(rest);
  return IsOneOf(kind, {"sym", "asym", "bip"}) ? kind : std::string_view();
}

// SNAP names its columns in the last comment above them. Flags may use those names, but they decide
// nothing: a comment must not change the result.
std::vector<std::string> NamesInComment(const Sample& sample, SampleRows rows, char separator) {
  std::vector<std::string> names;
  const uint64_t lines_above = rows[0].line - sample.lines[0].number;
  if (lines_above == 0) return names;
  const std::string_view above = Trim(sample.lines[lines_above - 1].text);
  if (!IsComment(above)) return names;
  Splitter splitter(separator);
  splitter.Split(Trim(above.substr(1)));
  if (splitter.cells().size() != UsualWidth(rows)) return names;
  for (const Cell& cell : splitter.cells()) names.emplace_back(cell.text);
  if (!NamesUser(RoleOf(names[0]))) names.clear();
  return names;
}

// Rows of many lengths are lists of neighbours, names with spaces or prose. Taking two cells from
// each would lose the rest without a word.
Status CheckNotRagged(SampleRows rows) {
  const size_t usual_width = UsualWidth(rows);
  std::set<size_t> widths;
  size_t unusual = 0;
  for (const SampleRow& row : rows) {
    if (row.width < 2 || row.width == usual_width) continue;
    ColumnProfile rest;
    for (size_t i = 2; i < row.cells.size(); ++i) rest.Add(row.cells[i]);
    const bool edge_with_more = rest.times() + rest.decimals > 0 ||
                                (rest.text > 0 && IsValue(row.cell(0)) && IsValue(row.cell(1)));
    if (edge_with_more) continue;
    widths.insert(row.width);
    ++unusual;
  }
  if (widths.size() < 2 || unusual * 5 < rows.size() * 2) return OkStatus();
  return InvalidArgument(
      "its rows have many different lengths, unlike those of an edge list; give --format metis if "
      "it is that, --separator if spaces do not part the columns, or --columns 1,2 to ignore the "
      "rest of each row");
}

Status CheckEncoding(const Table& table, const UserColumns& users) {
  for (const SampleRow& row : table.rows) {
    for (const size_t column : users) {
      if (IsUtf8(row.cell(column))) continue;
      return InvalidArgument(
          "the id {} on line {} is neither UTF-8 nor western text; name the file's encoding with "
          "--encoding",
          Quote(row.cell(column)), row.line);
    }
  }
  return OkStatus();
}

TableLayout::HashRows FindHashRows(const Table& table, const UserColumns& users) {
  if (std::max(users[0], users[1]) == 1 &&
      std::ranges::any_of(table.rows, &SampleRow::second_starts_with_hash)) {
    return TableLayout::HashRows::kEdges;
  }
  const bool text_first = table.columns[0].profile.kind() == ColumnProfile::Kind::kText;
  return table.has_header && text_first ? TableLayout::HashRows::kRejected
                                        : TableLayout::HashRows::kComments;
}

std::string DescribeTime(const Table& table, const std::optional<TimeColumn>& time) {
  if (!time || time->tentative) return "no time column";
  std::string form = "dates";
  if (time->format.order == DateOrder::kDayFirst) form = "dates, day first";
  if (time->format.order == DateOrder::kMonthFirst) form = "dates, month first";
  if (time->format.unit) form = NameOf(*time->format.unit);
  if (!time->attribute.empty()) {
    return fmt::format("time in attribute {} as {}", Quote(time->attribute), form);
  }
  return fmt::format("time in column {} as {}", table.Label(time->column), form);
}

std::string Describe(const TableLayout& layout, const Table& table, const Heading& heading,
                     bool konect) {
  std::string text = fmt::format("{}edge list separated by {}, ", konect ? "KONECT " : "",
                                 SeparatorName(layout.separator));
  if (heading.titles > 0) {
    text += fmt::format("{} title row{} skipped, ", heading.titles, heading.titles > 1 ? "s" : "");
  }
  text +=
      heading.has_header ? fmt::format("header on line {}", layout.last_heading_line) : "no header";
  return text + fmt::format(", users in columns {} and {}, {}", table.Label(layout.users[0]),
                            table.Label(layout.users[1]), DescribeTime(table, layout.time));
}

// Fills in what the file declares of itself, where no flag says otherwise.
Status ApplyDeclarations(const Sample& sample, bool exported, Settings& settings) {
  const std::string_view konect_kind = KonectKind(sample);
  if (konect_kind == "bip" && !settings.format) {
    return InvalidArgument(
        "is a bipartite KONECT network, whose two columns number different things; give --format "
        "konect to take equal numbers for one user");
  }
  settings.konect = settings.konect || (!konect_kind.empty() && !exported);
  if (!exported) return OkStatus();
  settings.separator = '\t';
  settings.user_columns = {"1", "2"};
  if (!settings.ignore_times) settings.time_column = "3";
  return OkStatus();
}

Status FindColumns(const Table& table, const Settings& settings, TableLayout& layout) {
  KITH_ASSIGN_OR_RETURN(layout.users, FindUserColumns(table, settings));
  KITH_RETURN_IF_ERROR(CheckEncoding(table, layout.users));
  KITH_ASSIGN_OR_RETURN(layout.time, FindTimeColumn(table, layout.users, settings));
  if (layout.exported && layout.time && !layout.time->format.unit) {
    layout.time->tentative = true;  // Nothing but zeros so far, which could be weights.
  }
  layout.hash_rows = FindHashRows(table, layout.users);
  layout.width = std::max(UsualWidth(table.rows), layout.header.size());
  // Free text at the end of each row makes rows of any length.
  const size_t longer = std::ranges::count_if(
      table.rows, [&layout](const SampleRow& row) { return row.cells.size() > layout.width; });
  const bool free_text = layout.separator == kBlanks && layout.width > 2 &&
                         longer * 5 > table.rows.size() &&
                         table.columns.back().profile.kind() == ColumnProfile::Kind::kText;
  layout.width_is_strict = !settings.user_columns && !free_text;
  return OkStatus();
}

}  // namespace

bool IsExported(const Sample& sample) {
  Splitter splitter('\t');
  bool any = false;
  for (const Line& line : sample.lines) {
    if (IsBlankOrComment(line.text)) continue;
    splitter.Split(line.text);
    if (splitter.cells().size() != 3 || !IsExportedTime(splitter.cell(2))) return false;
    any = true;
  }
  return any;
}

StatusOr<TableLayout> DetectLayout(const Sample& sample, LineReader& lines, Settings settings) {
  TableLayout layout;
  layout.exported = settings.separator.value_or('\t') == '\t' && settings.header != true &&
                    !settings.user_columns && settings.time_column.empty() && IsExported(sample);
  KITH_RETURN_IF_ERROR(ApplyDeclarations(sample, layout.exported, settings));
  if (!settings.separator) {
    KITH_ASSIGN_OR_RETURN(settings.separator, DetectSeparator(sample));
  }
  layout.separator = *settings.separator;

  const std::vector<SampleRow> all_rows = SplitSample(sample, lines, layout.separator);
  SampleRows rows = all_rows;
  if (DeclaredSeparator(sample.lines[0].text) && !rows.empty() && rows[0].line == 1) {
    layout.last_heading_line = 1;
    rows = rows.subspan(1);
  }
  if (rows.empty()) return InvalidArgument("has no rows");
  Heading heading;
  if (!layout.exported) {
    KITH_ASSIGN_OR_RETURN(heading, FindHeading(rows, layout.separator, settings.header));
  }
  if (heading.rows() > 0) layout.last_heading_line = rows[heading.rows() - 1].last_line;
  if (heading.has_header) layout.header = rows[heading.titles].cells;
  rows = rows.subspan(heading.rows());
  if (rows.empty()) {
    return InvalidArgument("has a header but no rows; if line {} is an edge, give --no-header",
                           layout.last_heading_line);
  }
  if (layout.separator == kBlanks && !settings.user_columns) {
    KITH_RETURN_IF_ERROR(CheckNotRagged(rows));
  }

  const Table table = MakeTable(
      rows, heading.has_header ? heading.names : NamesInComment(sample, rows, layout.separator),
      heading.has_header);
  KITH_RETURN_IF_ERROR(FindColumns(table, settings, layout));
  layout.description = Describe(layout, table, heading, settings.konect);
  return layout;
}

}  // namespace kith::graphfile
