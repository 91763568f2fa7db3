#include "graphfile/table/evidence.h"

#include <algorithm>
#include <set>

#include "base/ids.h"
#include "graphfile/table/lists.h"
#include "graphfile/table/splitter.h"
#include "graphfile/text.h"

namespace kith::graphfile {
namespace {

// Fewer distinct values in no order may well come by chance.
constexpr size_t kTellingUniqueRows = 20;
constexpr size_t kTellingPairs = 10;

bool HoldsOnly(const Column& column, std::initializer_list<std::string_view> choices) {
  return column.values.cells() > 0 &&
         std::ranges::all_of(column.values.values(), [&](std::string_view value) {
           return IsOneOf(Lower(value), choices);
         });
}

bool HoldsFullNames(const Column& column) {
  const auto has_space = [](std::string_view value) { return Contains(value, " "); };
  return IsNearlyAll(std::ranges::count_if(column.values.values(), has_space),
                     column.values.distinct());
}

// What all the values begin with before a number: "post" for post1, post2.
std::string_view CommonStem(const Column& column) {
  const std::string_view stem = Stem(column.profile.example);
  const auto has_stem = [&](std::string_view value) {
    return value != stem && Stem(value) == stem;
  };
  return std::ranges::all_of(column.values.values(), has_stem) ? stem : std::string_view();
}

// For columns with no value in common.
std::string ObjectToValues(const Table& table, size_t first, size_t second) {
  const Column& a = table.columns[first];
  const Column& b = table.columns[second];
  const Shape shapes[] = {a.values.shape(), b.values.shape()};
  if (table.rows.size() == 1 && (table.columns.size() == 2 || NamesUser(b.role))) return {};
  if (IsBracketed(a.profile.example) != IsBracketed(b.profile.example)) {
    return "one column seems to be an adjacency list, but not of the users in the other";
  }
  // One account and its followers need not be named alike.
  const bool is_star = table.columns.size() == 2 && !table.has_header &&
                       std::min(a.values.distinct(), b.values.distinct()) == 1;
  if (!is_star && shapes[0] != shapes[1] && shapes[0] != Shape::kMixed &&
      shapes[1] != Shape::kMixed) {
    return fmt::format("column {} holds {} and column {} {}, so perhaps only one column has users",
                       table.Label(first), NameOf(shapes[0]), table.Label(second),
                       NameOf(shapes[1]));
  }
  if (NameDifferentThings(CommonStem(a), CommonStem(b))) {
    return fmt::format("columns {} and {} seem to hold two kinds of thing", table.Label(first),
                       table.Label(second));
  }
  const auto is_plain = [](const Column& column) {
    return column.role == Role::kUser || column.role == Role::kRowId;
  };
  // A graph of separate pairs is seldom met, except with ids that a program has numbered.
  const bool are_pairs =
      table.is_whole && table.rows.size() >= kTellingPairs && shapes[0] == Shape::kWord &&
      a.profile.example.find_first_of("0123456789") == std::string::npos && !NamesUser(b.role);
  const bool differ = are_pairs || HoldsFullNames(a) != HoldsFullNames(b) ||
                      (is_plain(a) && is_plain(b) && a.name != b.name);
  if (differ && table.rows.size() > 2 && a.values.is_unique() && b.values.is_unique()) {
    return fmt::format("columns {} and {} seem to describe one user, so only one column has users",
                       table.Label(first), table.Label(second));
  }
  return {};
}

// Small numbers overlap whatever they count, so this goes by names and by how they are spread.
std::string ObjectToSecond(const Table& table, const Pairing& pair, const Column& a,
                           const Column& b) {
  const size_t rows = table.rows.size();
  if (a.role == Role::kRowId && a.values.is_unique() && b.role == Role::kUser && rows > 2) {
    return "one column numbers the rows, so only one column has users";
  }
  const bool has_classes =
      a.role == Role::kRowId
          ? Lower(b.name) == "target" && b.values.distinct() * 5 <= rows
          : !NamesUser(b.role) && b.values.distinct() == 2 && rows > 7 && HoldsOnly(b, {"0", "1"});
  if (has_classes && a.values.is_unique()) {
    return "each user seems to have a row and a class, so only one column has users";
  }
  if (a.values.is_unique() && b.role == Role::kUnknown && NamesUser(RoleOf(Singular(b.name))) &&
      pair.overlap * 3 < 1 && rows > 2) {
    return fmt::format("{} may be counts, so only one column has users", Quote(b.name));
  }
  const bool is_thing = b.role == Role::kUnknown && NamesId(b.name) && !NamesPerson(b.name);
  const bool is_apart = table.is_whole ? pair.overlap * 3 < 1 : pair.shared == 0;
  if (a.role == Role::kUser && is_thing && (pair.loops > 0 || is_apart)) {
    return fmt::format("{} may not be users, but another kind of thing", Quote(b.name));
  }
  return {};
}

std::string Object(const Table& table, const Pairing& pair) {
  const Column& a = table.columns[pair.first];
  const Column& b = table.columns[pair.second];
  if (NameDifferentThings(a.name, b.name)) {
    return fmt::format(
        "columns {} and {} are two id spaces: they number different things, and equal ids would "
        "become one user",
        table.Label(pair.first), table.Label(pair.second));
  }
  for (const size_t column : {pair.first, pair.second}) {
    if (pair.shared > 0 || !HoldsFlags(table.columns[column])) continue;
    return fmt::format("column {} holds flags, so only one column has users", table.Label(column));
  }
  std::string objection = pair.shared == 0 ? ObjectToValues(table, pair.first, pair.second) : "";
  if (objection.empty()) objection = ObjectToSecond(table, pair, a, b);
  if (objection.empty() && table.has_header) objection = ObjectToSecond(table, pair, b, a);
  return objection;
}

// Whether what is left is square and numeric, with only flags in it or nothing on its diagonal.
bool IsMatrixWithout(const Table& table, size_t top_rows, size_t left_columns) {
  const SampleRows rows = table.rows.subspan(top_rows);
  const size_t width = UsualWidth(table.rows) - left_columns;
  const bool may_be_cut = !table.is_whole || width + left_columns == kMaxCells;
  if (width < 3 || rows.size() < 3 || (rows.size() != width && (!may_be_cut || width < 100))) {
    return false;
  }
  bool only_flags = true;
  bool empty_diagonal = true;
  for (size_t row = 0; row < rows.size(); ++row) {
    for (size_t column = 0; column < width; ++column) {
      const std::string_view cell = rows[row].cell(left_columns + column);
      std::optional<Number> number = ParseNumber(cell);
      if (IsMissing(cell) || Lower(cell) == "false") number = Number();
      if (Lower(cell) == "true") number = Number{1};
      if (!number) return false;
      only_flags = only_flags && (number->digits == 0 || ToMillis(*number, TimeUnit::kMillis) == 1);
      empty_diagonal = empty_diagonal && (row != column || number->digits == 0);
    }
  }
  return only_flags || empty_diagonal;
}

}  // namespace

Pairing Compare(const Table& table, size_t first, size_t second) {
  const ValueSet& a = table.columns[first].values;
  const ValueSet& b = table.columns[second].values;
  Pairing pair{first, second, a.SharedWith(b)};
  if (pair.shared > 0) {
    pair.overlap = static_cast<double>(pair.shared) / (a.distinct() + b.distinct() - pair.shared);
  }
  std::set<std::pair<std::string_view, std::string_view>> seen;
  for (const SampleRow& row : table.rows) {
    if (IsMissing(row.cell(first)) || IsMissing(row.cell(second))) continue;
    pair.loops += row.cell(first) == row.cell(second) ? 1 : 0;
    pair.repeats += seen.emplace(row.cell(first), row.cell(second)).second ? 0 : 1;
  }
  pair.objection = Object(table, pair);
  return pair;
}

bool HoldsFlags(const Column& column) {
  return HoldsOnly(column, {"true", "false", "yes", "no"}) ||
         (column.values.cells() > 2 &&
          (HoldsOnly(column, {"t", "f"}) || HoldsOnly(column, {"y", "n"})));
}

bool HoldsWeights(const Column& column) {
  return HoldsOnly(column, {"0", "1", "-1", "+1"}) || column.values.shape() == Shape::kFraction;
}

bool MayNumberRows(const Table& table, size_t column) {
  const ValueSet& values = table.columns[column].values;
  if (!values.is_unique() || values.cells() < 2) return false;
  if (values.shape() == Shape::kUuid) return true;
  if (values.shape() != Shape::kNumber) return false;
  // A database gives the rows that have been updated out of turn.
  size_t rises = 0;
  for (size_t i = 1; i < table.rows.size(); ++i) {
    const auto before = ParseInteger(table.rows[i - 1].cell(column));
    rises += ParseInteger(table.rows[i].cell(column)) > before ? 1 : 0;
  }
  const size_t steps = table.rows.size() - 1;
  return values.cells() >= kTellingUniqueRows || std::min(rises, steps - rises) * 5 <= steps;
}

bool IsMatrix(const Table& table) {
  // There may be labels above the columns, and before the rows.
  return IsMatrixWithout(table, 0, 0) || IsMatrixWithout(table, 0, 1) ||
         IsMatrixWithout(table, 1, 0) || IsMatrixWithout(table, 1, 1);
}

}  // namespace kith::graphfile
