#include "graphfile/table/heading.h"

#include <algorithm>
#include <map>

#include "base/ids.h"
#include "graphfile/settings.h"
#include "graphfile/table/column_names.h"
#include "graphfile/table/evidence.h"
#include "graphfile/table/splitter.h"
#include "graphfile/text.h"
#include "graphfile/times.h"

namespace kith::graphfile {
namespace {

constexpr size_t kMaxTitleRows = 20;
// So many rows of numbers show that the text above them is not an edge.
constexpr size_t kConvincingRows = 10;

bool HasValue(const SampleRow& row) { return std::ranges::any_of(row.cells, IsValue); }

// A header typed by hand may not use the separator of the rows.
std::vector<std::string> NamesIn(const SampleRow& row) {
  for (const char separator : {'\t', ',', ';', '|', kBlanks}) {
    if (row.cells.size() > 1) break;
    Splitter splitter(separator);
    splitter.Split(row.cells[0]);
    std::vector<std::string> names;
    for (const Cell& cell : splitter.cells()) names.emplace_back(cell.text);
    if (names.size() > 1 && NamesUser(RoleOf(names[0])) && NamesUser(RoleOf(names[1])))
      return names;
  }
  return row.cells;
}

size_t CountRole(const std::vector<std::string>& names, Role role) {
  return std::ranges::count_if(names, [role](const auto& name) { return RoleOf(name) == role; });
}

size_t CountKnownNames(const std::vector<std::string>& names) {
  return std::ranges::count_if(
      names, [](const auto& name) { return name.size() > 1 && RoleOf(name) != Role::kUnknown; });
}

bool NamesSourceAndTarget(const SampleRow& row) {
  const std::vector<std::string> names = NamesIn(row);
  return CountRole(names, Role::kSource) > 0 && CountRole(names, Role::kTarget) > 0 &&
         !HasValue(row);
}

// Whether the first cells of `row`, or ones numbered like them, are users in `body`.
bool Recurs(const SampleRow& row, SampleRows body) {
  return std::ranges::any_of(body, [&row](const SampleRow& other) {
    if (other.cells == row.cells) return false;  // The header of the next of several joined files.
    for (const size_t i : {0, 1}) {
      const std::string_view stem = Stem(row.cell(i));
      if (!stem.empty() && (stem == Stem(other.cell(0)) || stem == Stem(other.cell(1))))
        return true;
    }
    return false;
  });
}

size_t CountLeadingValues(SampleRows rows) {
  return std::ranges::count_if(rows, [](const SampleRow& row) { return IsValue(row.cells[0]); });
}

// Whether the rows begin with text, and so many rows of numbers follow that it cannot be edges.
bool TextPrecedesNumbers(SampleRows rows) {
  size_t text = 0;
  while (text < std::min(rows.size(), kMaxTitleRows) && !IsValue(rows[text].cells[0])) ++text;
  const SampleRows numbers = rows.subspan(text);
  return text > 0 && numbers.size() >= kConvincingRows * text &&
         CountLeadingValues(numbers) * 100 >= numbers.size() * 99;
}

bool IsTitle(const SampleRow& row, SampleRows body, char separator) {
  if (Recurs(row, body)) return false;
  if (IsValue(row.cells[0])) {  // The date of an export, or "2024 report".
    if (row.cells.size() == 1) return !ParseNumber(row.cells[0]);
    return separator == kBlanks && !IsValue(row.cells[1]) && HasTitleWord(row.text);
  }
  const auto filled = std::ranges::count_if(row.cells, [](const auto& c) { return !c.empty(); });
  if (filled < 2) return NamesIn(row).size() < 2 || NamesIn(row) == row.cells;
  if (row.cells[0].ends_with(':') && !body[0].cells[0].ends_with(':')) return true;
  if (CountKnownNames(row.cells) >= 2 && !HasValue(row)) return false;

  const size_t usual_width = UsualWidth(body);
  const bool numbers_below = CountLeadingValues(body) == body.size();
  if (HasTitleWord(row.text) && (separator == kBlanks || row.width != usual_width)) {
    if (!HasTitleWord(body[0].text) || numbers_below) return true;
  }
  const bool prose = separator == kBlanks && row.attributes.empty() && row.width > usual_width &&
                     !IsValue(row.cell(usual_width));
  const bool header_follows = !HasValue(body[0]) && TextPrecedesNumbers(body);
  const bool set_apart = row.width != usual_width || body[0].line > row.last_line + 1;
  return prose || header_follows || (numbers_below && set_apart && HasValue(row));
}

size_t CountTitles(SampleRows rows, char separator, bool may_have_header) {
  const size_t most = std::min(rows.size() - 1, kMaxTitleRows);
  for (size_t i = 0; may_have_header && i <= most; ++i) {
    if (IsValue(rows[i].cell(0)) && IsValue(rows[i].cell(1))) break;
    const bool upper_of_two = i < most && NamesSourceAndTarget(rows[i + 1]);
    if (NamesSourceAndTarget(rows[i]) && !upper_of_two) return i;
    if (i < most && Recurs(rows[i], rows.subspan(i + 1))) break;
  }
  size_t titles = 0;
  while (titles < most && IsTitle(rows[titles], rows.subspan(titles + 1), separator)) ++titles;
  return titles;
}

// What pandas writes above columns that have no names: ",0,1". Without its index that is "0,1",
// which is an edge unless the cells below are unlike it.
bool IsPandasHeader(const SampleRow& row, SampleRows body) {
  const size_t first = row.cells[0].empty() ? 1 : 0;
  for (size_t i = first; i < row.cells.size(); ++i) {
    if (row.cells[i] != std::to_string(i - first)) return false;
  }
  if (row.cells.size() < first + 2 || body.empty()) return false;
  if (first == 1) return !body[0].cell(0).empty();
  return std::ranges::any_of(
      ProfileColumns(body), [&, i = size_t{0}](const ColumnProfile& below) mutable {
        const bool is_named = i++ < row.cells.size() && UsualWidth(body) == row.cells.size();
        return is_named && below.cells > 0 && below.text + below.times() == below.cells;
      });
}

// Whether the row has words above a column of numbers, dates, flags, addresses or the like.
bool ContrastsWith(const SampleRow& row, SampleRows body) {
  if (body.empty()) return false;
  const Table table = MakeTable(body, {}, /*has_header=*/false, /*is_whole=*/false);
  for (size_t i = 0; i < std::min(row.cells.size(), table.columns.size()); ++i) {
    const Column& below = table.columns[i];
    if (IsMissing(row.cells[i]) || below.is_attribute) continue;
    if (IsNearlyAll(below.profile.values(), below.profile.cells)) return true;
    if (ShapeOf(row.cells[i]) != Shape::kWord || below.values.Has(row.cells[i])) continue;
    const bool is_flag =
        IsOneOf(Lower(row.cells[i]), {"true", "false", "yes", "no", "t", "f", "y", "n"});
    if (HoldsFlags(below) && !is_flag) return true;
    const Shape shape = below.values.shape();
    if (shape != Shape::kWord && shape != Shape::kMixed && body.size() > 1) return true;
  }
  return false;
}

// Names such as `a,b` and `u,v`, above ids that are all longer.
bool AreLetters(const std::vector<std::string>& names, SampleRows body) {
  return names.size() >= 2 && IsOneOf(Lower(names[0] + names[1]), {"ab", "uv", "xy", "ij"}) &&
         std::ranges::all_of(body, [](const SampleRow& row) { return row.cell(0).size() > 1; });
}

// In a small graph whose other users all have several edges, a first pair that has none is odd.
bool StandsAlone(const SampleRow& row, SampleRows body) {
  if (body.size() < kConvincingRows || HasValue(row) || Recurs(row, body)) return false;
  std::map<std::string_view, size_t> edges;
  for (const SampleRow& other : body) {
    ++edges[other.cell(0)];
    ++edges[other.cell(1)];
  }
  return std::ranges::all_of(body, [&](const SampleRow& other) {
    return edges[other.cell(0)] + edges[other.cell(1)] > 2;
  });
}

Status HeaderOrEdge(const SampleRow& row) {
  return InvalidArgument(
      "line {}, {}, could be a heading or an edge; say which with --header or --no-header",
      row.line, Quote(row.text));
}

StatusOr<bool> IsHeader(SampleRows rows) {
  const SampleRow& row = rows[0];
  const SampleRows body = rows.subspan(1);
  if (IsPandasHeader(row, body)) return true;
  if (!row.attributes.empty()) return false;
  if (HasValue(row)) {
    const bool like_title = row.cells.size() == 2 && TextPrecedesNumbers(rows);  // "Friends 2024"
    if (like_title && !Recurs(row, body)) return HeaderOrEdge(row);
    return false;
  }
  if (NamesSourceAndTarget(row)) return true;
  const std::vector<std::string> names = NamesIn(row);
  const size_t known = CountKnownNames(names);
  const bool contrasts = ContrastsWith(row, body);
  if (Recurs(row, body)) return contrasts && known > 2;
  if (contrasts) return true;
  // With nothing below them, `user1,user2` are more likely users, and `V1,V2` are not.
  if (body.empty())
    return known > 2 ||
           (AreNumberedNames(names) ? known == 0 && Stem(names[1]).size() <= 2 : known == 2);
  const auto is_like_name = [](const std::string& name) {
    return NamesPerson(Singular(name)) || NamesId(name);
  };
  if (known >= 2 || AreNumberedNames(names) || AreLetters(names, body) ||
      std::ranges::count_if(names, is_like_name) >= 2 ||
      (names.size() >= 2 && NameDifferentThings(names[0], names[1]))) {
    return true;
  }
  if (known == 0 || names.size() < 2) return false;
  // "friend" or "follows" after two users is the edge's label.
  if (std::any_of(names.begin() + 2, names.end(),
                  [](const auto& name) { return RoleOf(name) != Role::kUnknown; })) {
    return false;
  }
  return HeaderOrEdge(row);
}

// Blanks would cut a single column of full names into pairs of users.
Status CheckNotOneColumn(const SampleRow& above, const SampleRow& first, char separator) {
  if (separator != kBlanks || above.width > 1 || !NamesUser(RoleOf(above.cells[0])) ||
      IsValue(first.cells[0])) {
    return OkStatus();
  }
  return InvalidArgument(
      "line {} names only one column, {}; if it is a title and spaces part the users, give "
      "--no-header",
      above.line, Quote(above.text));
}

}  // namespace

StatusOr<Heading> FindHeading(SampleRows rows, char separator, std::optional<bool> header) {
  Heading heading;
  heading.titles = CountTitles(rows, separator, header != false);
  const SampleRow& first = rows[heading.titles];
  if (header) {
    heading.has_header = *header;
    // What passed for the last title is the header that was promised, if numbers follow it.
    if (*header && heading.titles > 0 && HasValue(first) &&
        rows[heading.titles - 1].cells.size() > 1) {
      --heading.titles;
    }
  } else {
    KITH_ASSIGN_OR_RETURN(heading.has_header, IsHeader(rows.subspan(heading.titles)));
    if (heading.titles > 0 && !heading.has_header) {
      KITH_RETURN_IF_ERROR(CheckNotOneColumn(rows[heading.titles - 1], first, separator));
    }
  }
  heading.may_be_header =
      !header && !heading.has_header && StandsAlone(first, rows.subspan(heading.titles + 1));
  if (heading.has_header) heading.names = NamesIn(rows[heading.titles]);
  return heading;
}

}  // namespace kith::graphfile
