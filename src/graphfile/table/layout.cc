#include "graphfile/table/layout.h"

#include <algorithm>
#include <deque>
#include <set>
#include <utility>

#include <fmt/ranges.h>

#include "base/ids.h"
#include "graphfile/table/evidence.h"
#include "graphfile/table/heading.h"
#include "graphfile/table/lists.h"
#include "graphfile/table/separator.h"
#include "graphfile/table/splitter.h"
#include "graphfile/text.h"

namespace kith::graphfile {
namespace {

bool IsExportedTime(std::string_view cell) {
  const std::optional<int64_t> millis = ParseInteger<int64_t>(cell);
  std::string exact;
  if (millis) AppendExactMillis(*millis, exact);
  return millis && exact == cell;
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
      "its rows have many different lengths, unlike those of an edge list; if each is a user and "
      "its neighbours, which is an adjacency list, give --format adjlist, and if spaces do not "
      "part "
      "the columns, --separator");
}

Status CheckEncoding(const Table& table, const UserColumns& users) {
  for (const SampleRow& row : table.rows) {
    for (const size_t column : users.ends) {
      if (IsUtf8(row.cell(column))) continue;
      return InvalidArgument(
          "the id {} on line {} is neither UTF-8 nor western text; name the file's encoding with "
          "--encoding",
          Quote(row.cell(column)), row.line);
    }
  }
  return OkStatus();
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
  text += fmt::format(", users in columns {} and {}{}, {}", table.Label(layout.users.ends[0]),
                      table.Label(layout.users.ends[1]),
                      layout.users.lists ? ", as an adjacency list" : "",
                      DescribeTime(table, layout.time));
  if (layout.type_column) text += ", type in column " + table.Label(*layout.type_column);
  return text;
}

// Fills in what the file declares of itself, where no flag says otherwise.
Status ApplyDeclarations(const TableLayout& layout, Settings& settings) {
  if (layout.declared.bipartite && !settings.format) {
    return InvalidArgument(
        "is a bipartite KONECT network, whose two columns number different things; give --format "
        "konect to take equal numbers for one user");
  }
  settings.konect = settings.konect || (layout.declared.konect && !layout.exported);
  if (!layout.exported) return OkStatus();
  settings.separator = '\t';
  if (!settings.ignore_times) settings.time_column = "3";
  return OkStatus();
}

Status LearnIds(const Table& table, const Settings& settings, TableLayout& layout) {
  ValueSet ids;
  std::deque<std::string> items;
  const auto& lists = layout.users.lists;
  ListSplitter splitter(lists ? lists->mark : kBlanks);
  for (const SampleRow& row : table.rows) {
    for (const size_t end : {0, 1}) {
      const std::string_view cell = row.cell(layout.users.ends[end]);
      if (!lists || lists->end != end) {
        ids.Add(cell);
      } else if (splitter.Split(cell)) {
        for (const Cell& item : splitter.items()) ids.Add(items.emplace_back(item.text));
      }
    }
  }
  layout.shape_of_users = table.columns[layout.users.ends[0]].values.shape();
  const ColumnProfile& first = table.columns[0].profile;
  layout.begins_with_text = first.text * 10 > first.cells;
  KITH_ASSIGN_OR_RETURN(layout.ids, IdRules::Learn(ids, {.is_literal = settings.literal_ids,
                                                         .may_be_exported = layout.exported}));
  return OkStatus();
}

// Gephi's `Type` says only whether an edge is directed.
bool HoldsDirections(const Column& column) {
  return std::ranges::all_of(column.values.values(), [](std::string_view value) {
    return IsOneOf(Lower(value), {"directed", "undirected", "mutual"});
  });
}

Status FindTypeColumn(const Table& table, const Settings& settings, TableLayout& layout) {
  if (!settings.type_column.empty()) {
    KITH_ASSIGN_OR_RETURN(layout.type_column, table.Find(settings.type_column, "--type-column"));
    if (layout.users.Has(*layout.type_column) || table.columns[*layout.type_column].is_attribute) {
      return InvalidArgument("--type-column names a column of users, or an attribute");
    }
    layout.types_are_declared = true;
  }
  for (size_t i = 0; i < table.columns.size() && !layout.types_are_declared; ++i) {
    const Column& column = table.columns[i];
    if (column.role != Role::kType || column.is_attribute || settings.ignore_types) continue;
    layout.types_are_declared = IsReserved(column.name);
    if (layout.types_are_declared || (!layout.type_column && !HoldsDirections(column))) {
      layout.type_column = i;
    }
  }
  if (layout.type_column || settings.types.empty()) return OkStatus();
  return InvalidArgument("--types was given but no column of types was found; add --type-column");
}

// Some columns say that a row is not an edge after all. Only the user can know which.
void WarnOfStates(const Table& table, const TableLayout& layout, Context& context) {
  constexpr size_t kMaxStates = 8;
  for (size_t i = 0; i < table.columns.size(); ++i) {
    const Column& column = table.columns[i];
    if (layout.type_column == i || (layout.time && layout.time->column == i)) continue;
    if (column.role == Role::kEnded && column.profile.times() > 0) {
      context.Warn(fmt::format("column {} says that some edges have ended, but all rows are taken",
                               table.Label(i)));
    }
    const size_t states = column.values.distinct();
    if (!NamesState(column.name) || states < 2 || states > kMaxStates) continue;
    std::set<std::string> values;
    for (const std::string_view value : column.values.values()) values.insert(Quote(value));
    context.Warn(fmt::format(
        "column {} has the values {}, and all are taken; --type-column {} with --types selects",
        table.Label(i), fmt::join(values, ", "), i + 1));
  }
}

Status FindColumns(const Table& table, const Settings& settings, TableLayout& layout) {
  // KONECT's first two columns are the users by definition.
  if (settings.user_columns || !(layout.exported || settings.konect)) {
    KITH_ASSIGN_OR_RETURN(layout.users, FindUserColumns(table, settings));
  }
  if (layout.separator == kBlanks && !settings.user_columns && !layout.users.lists) {
    KITH_RETURN_IF_ERROR(CheckNotRagged(table.rows));
  }
  KITH_RETURN_IF_ERROR(CheckEncoding(table, layout.users));
  KITH_RETURN_IF_ERROR(LearnIds(table, settings, layout));
  KITH_RETURN_IF_ERROR(FindTypeColumn(table, settings, layout));
  KITH_ASSIGN_OR_RETURN(layout.time, FindTimeColumn(table, layout.users, settings));
  if (layout.exported && layout.time && !layout.time->format.unit) {
    layout.time->tentative = true;  // Nothing but zeros so far, which could be weights.
  }
  if (table.columns[layout.users.ends[0]].name == "_start" && table.columns[0].name == "_id") {
    layout.node_column = 0;
  }
  layout.width = std::max(UsualWidth(table.rows), layout.header.size());
  // Free text at the end of each row makes rows of any length.
  const size_t longer = std::ranges::count_if(
      table.rows, [&layout](const SampleRow& row) { return row.cells.size() > layout.width; });
  const bool free_text = layout.separator == kBlanks && layout.width > 2 &&
                         longer * 5 > table.rows.size() &&
                         table.columns.back().profile.kind() == ColumnProfile::Kind::kText;
  layout.width_is_strict = !settings.user_columns && !layout.exported && !free_text;
  return OkStatus();
}

// Whether the rows are more of the table in the part before: under the same header, or under none.
bool Continue(const TableLayout& earlier, SampleRows rows) {
  if (rows.empty() || earlier.exported) return false;
  if (rows[0].cells == earlier.header) return true;
  const StatusOr<Heading> heading = FindHeading(rows, earlier.separator, std::nullopt);
  if (!heading.ok() || heading->rows() > 0 || UsualWidth(rows) != earlier.width) return false;
  ValueSet users;
  for (const SampleRow& row : rows) users.Add(row.cell(earlier.users.ends[0]));
  return earlier.shape_of_users == users.shape() || earlier.shape_of_users == Shape::kMixed ||
         users.shape() == Shape::kMixed;
}

// Takes the rows above the edges off `rows`. A part that continues `earlier` has its names.
StatusOr<Heading> TakeHeading(SampleRows& rows, const Settings& settings,
                              const TableLayout* earlier, TableLayout& layout) {
  Heading heading;
  if (earlier != nullptr) {
    layout.header = earlier->header;
    heading = {.has_header = !layout.header.empty(), .names = layout.header};
    if (rows[0].cells != layout.header) return heading;
  } else if (!layout.exported) {
    KITH_ASSIGN_OR_RETURN(heading, FindHeading(rows, layout.separator, settings.header));
    if (heading.has_header) layout.header = rows[heading.titles].cells;
  }
  if (heading.rows() > 0) layout.last_heading_line = rows[heading.rows() - 1].last_line;
  rows = rows.subspan(heading.rows());
  return heading;
}

Status ReadColumns(const Sample& sample, SampleRows rows, const Heading& heading,
                   const Settings& settings, TableLayout& layout, Context& context) {
  const Table table = MakeTable(
      rows, heading.has_header ? heading.names : NamesInComment(sample, rows, layout.separator),
      heading.has_header, sample.whole_file && !context.has_parts);
  if (table.columns.size() < 2) return InvalidArgument("has only one column; see --separator");
  if (const Status found = FindColumns(table, settings, layout); !found.ok()) {
    return table.WithPreview(found);
  }
  if (heading.may_be_header) {
    context.Warn(fmt::format("line {}, {}, is taken for an edge; if it is a header, give --header",
                             rows[0].line, Quote(rows[0].text)));
  }
  if (!layout.users.warning.empty()) context.Warn(layout.users.warning);
  WarnOfStates(table, layout, context);
  layout.description = Describe(layout, table, heading, settings.konect);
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

StatusOr<TableLayout> DetectLayout(const Sample& sample, LineReader& lines, Context& context) {
  Settings settings = context.settings;
  const TableLayout* earlier = context.last_table.get();
  if (earlier != nullptr && !Continue(*earlier, SplitSample(sample, lines, earlier->separator))) {
    earlier = nullptr;
  }
  TableLayout layout = earlier != nullptr ? *earlier : TableLayout();
  layout.declared = ReadDeclarations(sample);
  layout.last_heading_line = 0;
  layout.exported = earlier == nullptr && settings.separator.value_or('\t') == '\t' &&
                    settings.header != true && !settings.user_columns &&
                    settings.time_column.empty() && IsExported(sample);
  KITH_RETURN_IF_ERROR(ApplyDeclarations(layout, settings));
  if (earlier == nullptr) {
    KITH_ASSIGN_OR_RETURN(layout.separator,
                          settings.separator ? *settings.separator : DetectSeparator(sample));
  }

  const std::vector<SampleRow> all_rows = SplitSample(sample, lines, layout.separator);
  SampleRows rows = all_rows;
  if (DeclaredSeparator(sample.lines[0].text) && !rows.empty() && rows[0].line == 1) {
    layout.last_heading_line = 1;
    rows = rows.subspan(1);
  }
  if (rows.empty()) return InvalidArgument("has no rows");
  KITH_ASSIGN_OR_RETURN(const Heading heading, TakeHeading(rows, settings, earlier, layout));
  layout.first_row_line = rows.empty() ? 0 : rows[0].line;
  if (rows.empty() && !context.has_parts) {
    return InvalidArgument("has a header but no rows; if line {} is an edge, give --no-header",
                           layout.last_heading_line);
  }
  if (rows.empty()) {
    layout.width = std::max(layout.width, layout.header.size());
  } else if (layout.description.empty()) {
    KITH_RETURN_IF_ERROR(ReadColumns(sample, rows, heading, settings, layout, context));
  }
  if (layout.type_column) {
    for (const SampleRow& row : rows) context.types.Foresee(row.cell(*layout.type_column));
  }
  return layout;
}

}  // namespace kith::graphfile
