#include "graphfile/heading.h"

#include <algorithm>

#include "base/ids.h"
#include "graphfile/column_names.h"
#include "graphfile/settings.h"
#include "graphfile/splitter.h"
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

// "user7" and "user12" have one stem.
std::string_view Stem(std::string_view cell) {
  const size_t last = cell.find_last_not_of("0123456789");
  return last == std::string_view::npos ? cell : cell.substr(0, last + 1);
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

// What pandas writes above columns that have no names: ",0,1".
bool IsNumberedHeader(const SampleRow& row) {
  for (size_t i = 1; i < row.cells.size(); ++i) {
    if (row.cells[i] != std::to_string(i - 1)) return false;
  }
  return row.cells.size() >= 3 && row.cells[0].empty();
}

// Whether the names are one word numbered twice, such as "hero1" and "hero2".
bool IsNumberedPair(const std::vector<std::string>& names) {
  if (names.size() < 2) return false;
  const std::string stem(Stem(names[0]));
  return stem.size() > 1 && names[0] == stem + "1" && names[1] == stem + "2";
}

// Whether the row has text above a column of numbers or dates.
bool ContrastsWith(const SampleRow& row, SampleRows body) {
  const std::vector<ColumnProfile> profiles = ProfileColumns(body);
  for (size_t i = 0; i < std::min(row.cells.size(), profiles.size()); ++i) {
    const bool above_values = IsNearlyAll(profiles[i].values(), profiles[i].cells);
    if (above_values && !IsMissing(row.cells[i])) return true;
  }
  return false;
}

Status HeaderOrEdge(const SampleRow& row) {
  return InvalidArgument(
      "line {}, {}, could be a heading or an edge; say which with --header or --no-header",
      row.line, Quote(row.text));
}

StatusOr<bool> IsHeader(SampleRows rows) {
  const SampleRow& row = rows[0];
  const SampleRows body = rows.subspan(1);
  if (IsNumberedHeader(row) && !body.empty() && !body[0].cell(0).empty()) return true;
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
  if (body.empty()) return known > 2;
  if (known >= 2 || IsNumberedPair(names)) return true;
  if (names.size() >= 2 && Lower(names[0]) == "u" && Lower(names[1]) == "v") {
    return body[0].cell(0).size() > 1;
  }
  if (known == 0 || names.size() < 2) return false;
  // "friend" or "follows" after two users is the edge's label.
  if (std::any_of(names.begin() + 2, names.end(),
                  [](const auto& name) { return NamesUser(RoleOf(name)); })) {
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
  if (heading.has_header) heading.names = NamesIn(rows[heading.titles]);
  return heading;
}

}  // namespace kith::graphfile
