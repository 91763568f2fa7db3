#include "graphfile/table/user_columns.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "base/ids.h"
#include "graphfile/table/evidence.h"
#include "graphfile/table/lists.h"
#include "graphfile/text.h"

namespace kith::graphfile {
namespace {

using Indexes = std::vector<size_t>;

// Pairs are weighed among this many columns.
constexpr size_t kMaxCandidates = 6;
// With fewer rows, a column that never repeats a value shows little.
constexpr size_t kTellingRows = 5;

// ---- Which columns come into question. ----

template <typename Predicate>
Indexes CellColumns(const Table& table, Predicate wanted) {
  Indexes found;
  for (size_t i = 0; i < table.columns.size(); ++i) {
    if (!table.columns[i].is_attribute && wanted(table.columns[i])) found.push_back(i);
  }
  return found;
}

// The columns whose names say that they hold users. Ids are preferred to display names.
Indexes NamedUsers(const Table& table) {
  Indexes reserved = CellColumns(table, [](const Column& column) {
    return NamesUser(column.role) && IsReserved(column.name);
  });
  if (reserved.size() == 2) return reserved;
  Indexes numbered = CellColumns(table, [](const Column& column) {
    return column.role == Role::kFirst || column.role == Role::kSecond;
  });
  Indexes ids = CellColumns(table, [](const Column& column) {
    return NamesUser(column.role) && !IsDisplayName(column.name) && !HoldsFlags(column);
  });
  if (numbered.size() == 2 && ids.size() != 2 && ids.size() < 4) return numbered;
  if (ids.size() >= 2) return ids;
  return CellColumns(table, [](const Column& column) { return NamesUser(column.role); });
}

// The columns that neither their names nor their values rule out.
Indexes PossibleUsers(const Table& table, const Indexes& taken) {
  Indexes possible = CellColumns(table, [](const Column& column) {
    using Kind = ColumnProfile::Kind;
    if (NamesUser(column.role)) return true;
    return !NamesProperty(column.role) && column.profile.kind() != Kind::kDates &&
           column.profile.kind() != Kind::kClocks;
  });
  std::erase_if(possible, [&](size_t i) {
    const auto empty = [i](const SampleRow& row) { return row.cell(i).empty(); };
    return std::ranges::count(taken, i) > 0 || (i < 8 && std::ranges::all_of(table.rows, empty));
  });
  while (possible.size() > 2 && table.has_header) {
    const Column& first = table.columns[possible[0]];
    // R calls the row numbers of a file that it has read X.
    const bool is_x = first.name == "X" && possible[0] > 0 && MayNumberRows(table, possible[0]);
    if (first.role != Role::kIndex && !first.name.empty() && !is_x) break;
    possible.erase(possible.begin());
  }
  possible.resize(std::min(possible.size(), kMaxCandidates));
  return possible;
}

// The pairs among `columns` against which nothing speaks.
std::vector<Pairing> PossiblePairs(const Table& table, const Indexes& columns) {
  std::vector<Pairing> pairs;
  for (size_t i = 0; i < std::min(columns.size(), kMaxCandidates); ++i) {
    for (size_t j = i + 1; j < std::min(columns.size(), kMaxCandidates); ++j) {
      if (HoldsWeights(table.columns[columns[i]]) || HoldsWeights(table.columns[columns[j]]) ||
          HoldsFlags(table.columns[columns[i]])) {
        continue;
      }
      Pairing pair = Compare(table, columns[i], columns[j]);
      if (pair.is_possible()) pairs.push_back(std::move(pair));
    }
  }
  return pairs;
}

// ---- The answers. ----

UserColumns SourceFirst(const Table& table, size_t a, size_t b) {
  const auto role = [&](size_t column) { return table.columns[column].role; };
  const bool reversed = (role(a) == Role::kTarget && role(b) != Role::kTarget) ||
                        (role(b) == Role::kSource && role(a) != Role::kSource) ||
                        (role(a) == Role::kSecond && role(b) == Role::kFirst);
  return {.ends = reversed ? std::array{b, a} : std::array{a, b}};
}

// Whether the values alone make it likely. Any numbers may overlap a little.
bool IsEvident(const Table& table, const Pairing& pair) {
  if (table.columns[pair.first].values.shape() != Shape::kNumber) return pair.shared > 0;
  return pair.overlap * 3 >= 1 && pair.loops * 20 <= table.rows.size();
}

// Following a wrong example would write a false graph, so there is one only if `pairs` has a single
// evident pair.
Status Refuse(const Table& table, std::string_view doubt, std::vector<Pairing> pairs = {}) {
  std::erase_if(pairs, [&](const Pairing& pair) { return !IsEvident(table, pair); });
  // Numbers beside a name or an address may as well be counts of that user's.
  const Shape leading = table.columns[0].values.shape();
  const bool may_be_counts = table.columns[0].values.is_unique() && pairs.size() == 1 &&
                             (leading == Shape::kWord || leading == Shape::kAddress) &&
                             table.columns[pairs[0].first].values.shape() == Shape::kNumber;
  // Names that may have shifted do not show which end is the source.
  if (pairs.size() != 1 || may_be_counts || table.has_short_header) {
    return InvalidArgument("{}; if two columns do hold users, name them with --columns", doubt);
  }
  const auto [source, target] = SourceFirst(table, pairs[0].first, pairs[0].second).ends;
  return InvalidArgument(
      "{}; columns {} and {} look like users, and to take them give --columns {},{}", doubt,
      table.Label(source), table.Label(target), source + 1, target + 1);
}

// ---- Lists in a cell. ----

std::optional<char> FindItemMark(const Table& table, size_t heads, size_t lists) {
  std::vector<ListRow> rows;
  rows.reserve(table.rows.size());
  for (const SampleRow& row : table.rows) rows.push_back({row.cell(heads), row.cell(lists)});
  std::optional<char> best;
  size_t most = 0;
  for (const char mark : kItemMarks) {
    const auto may_be_list = [&](const ListRow& row) {
      return Contains(row.list, {&mark, 1}) || IsBracketed(row.list);
    };
    const size_t weight = std::ranges::any_of(rows, may_be_list) ? WeighLists(rows, mark, true) : 0;
    if (weight > most) best = mark;
    most = std::max(most, weight);
  }
  return best;
}

std::optional<UserColumns> ListsAt(const Table& table, size_t heads, size_t lists) {
  const std::string_view item = Singular(table.columns[lists].name);
  if (NameDifferentThings(table.columns[heads].name, item)) return std::nullopt;
  const std::optional<char> mark = FindItemMark(table, heads, lists);
  if (!mark) return std::nullopt;
  if (RoleOf(item) == Role::kSource) return UserColumns{{lists, heads}, {{0, *mark}}};
  return UserColumns{{heads, lists}, {{1, *mark}}};
}

// The second column, or one that is named like `friends`, beside a column of users.
StatusOr<std::optional<UserColumns>> FindLists(const Table& table, const Indexes& possible) {
  const size_t heads = possible[0];
  std::vector<UserColumns> found;
  for (size_t i = heads + 1; i < table.columns.size(); ++i) {
    if (i != possible[1] && !NamesUser(RoleOf(Singular(table.columns[i].name)))) continue;
    if (std::optional<UserColumns> users = ListsAt(table, heads, i)) found.push_back(*users);
  }
  if (std::optional<UserColumns> users = ListsAt(table, possible[1], heads))
    found.push_back(*users);
  if (found.size() > 1) return Refuse(table, "several columns hold an adjacency list");
  return found.empty() ? std::nullopt : std::optional(found[0]);
}

// ---- Columns without telling names. ----

// In `time u v`, the numbers that are the size of times are the odd ones out.
std::optional<UserColumns> BesideLeadingTime(const Table& table, const Indexes& possible) {
  for (const size_t position : {0, 1}) {
    const ColumnProfile& odd = table.columns[possible[position]].profile;
    const Pairing rest = Compare(table, possible[1 - position], possible[2]);
    const bool stands_out = odd.kind() == ColumnProfile::Kind::kTimeNumbers &&
                            table.columns[rest.first].profile.time_numbers() == 0;
    if (stands_out && rest.shared > 0 && !HoldsWeights(table.columns[rest.second])) {
      return SourceFirst(table, rest.first, rest.second);
    }
  }
  return std::nullopt;
}

// Whether a leading `id` is plainly the row's, since the next two columns belong together.
bool LeadsWithRowId(const Table& table, const Indexes& possible) {
  const Column& id = table.columns[possible[0]];
  const Column& a = table.columns[possible[1]];
  const Column& b = table.columns[possible[2]];
  if (id.role != Role::kRowId || !id.values.is_unique()) return false;
  const Pairing pair = Compare(table, possible[1], possible[2]);
  if (!pair.is_possible()) return a.role == Role::kUser && NameDifferentThings(a.name, b.name);
  if (NamesPerson(a.name) || NamesPerson(b.name)) {
    if (NamesPerson(a.name) && NamesPerson(b.name)) return true;
    return NamesId(a.name) && NamesId(b.name) && IsEvident(table, pair);
  }
  return NamesId(a.name) == NamesId(b.name) && !HoldsWeights(b) &&
         (pair.shared > 0 || (!table.is_whole && CountsRows(table.rows, possible[0])));
}

// Whether each row may be a user and its neighbours, of which every user has as many.
bool MayBeLists(const Table& table, const Indexes& possible) {
  const ValueSet& heads = table.columns[possible[0]].values;
  if (!heads.is_unique() || heads.distinct() < 4) return false;
  ValueSet listed;
  for (size_t i = 1; i < possible.size(); ++i) {
    const ValueSet& values = table.columns[possible[i]].values;
    if (values.SharedWith(heads) * 4 < values.distinct() * 3 || values.distinct() < 2 ||
        Compare(table, possible[0], possible[i]).loops > 0) {
      return false;
    }
    for (const std::string_view value : values.values()) listed.Add(value);
  }
  const Pairing next = Compare(table, possible[1], possible[2]);
  if (heads.shape() != Shape::kNumber || possible.size() > 3) return next.loops == 0;
  return next.loops == 0 && next.overlap * 3 >= 1 && listed.distinct() * 4 >= heads.distinct() * 3;
}

size_t LongestValue(const Column& column) {
  size_t longest = 0;
  for (const std::string_view value : column.values.values())
    longest = std::max(longest, value.size());
  return longest;
}

// The first column may number the rows. It may also be users with one edge each, as in a ring or a
// tree, with a weight after them. Returns whether the values show that it is those.
bool OutweighsRowNumbers(const Table& table, const Pairing& first, const Pairing& rival) {
  const size_t rows = table.rows.size();
  const Column& keys = table.columns[first.first];
  const Column& targets = table.columns[first.second];
  const Column& third = table.columns[rival.second];
  if (third.profile.kind() == ColumnProfile::Kind::kTimeNumbers &&
      targets.profile.kind() != ColumnProfile::Kind::kTimeNumbers) {
    return true;
  }
  if (NamesPerson(targets.name) && !NamesPerson(third.name) && !NamesId(third.name)) return true;
  if (rows < kTellingRows) return rival.overlap <= first.overlap;
  size_t below = 0;
  size_t rises = 0;
  for (size_t i = 0; i < rows; ++i) {
    const auto key = ParseInteger(table.rows[i].cell(first.first));
    below += ParseInteger(table.rows[i].cell(first.second)) < key ? 1 : 0;
    rises += i > 0 && key > ParseInteger(table.rows[i - 1].cell(first.first)) ? 1 : 0;
  }
  // The sample of a large graph in no order has few users twice, but its two ends are of one size.
  const bool is_shuffled = rises * 4 > rows && rises * 4 < rows * 3;
  if (is_shuffled && LongestValue(keys) == LongestValue(targets) &&
      LongestValue(third) + 1 < LongestValue(targets)) {
    return true;
  }
  const size_t outside = targets.values.distinct() - first.shared;
  const bool has_rows = outside <= std::max<size_t>(1, targets.values.distinct() / 4);
  const bool is_ring = targets.values.distinct() + 1 + rows / 10 >= rows;
  const bool is_tree = below == 0 || below == rows;
  return first.loops == 0 && has_rows && first.overlap > rival.overlap &&
         (is_ring || is_tree || rival.repeats * 10 >= rows);
}

// Whether `rival` looks much more like the ends than the first two columns do.
bool IsBetter(const Table& table, const Pairing& rival, const Pairing& first) {
  if (table.columns[rival.first].values.shape() != Shape::kNumber) {
    return first.shared == 0 && rival.shared > 0;
  }
  return rival.overlap >= 0.5 && rival.overlap >= 2 * first.overlap && rival.loops <= first.loops &&
         rival.repeats <= first.repeats;
}

// The first two are the users, unless other columns could as well be.
StatusOr<UserColumns> WeighFirstTwo(const Table& table, const Indexes& possible) {
  const Pairing first = Compare(table, possible[0], possible[1]);
  std::vector<Pairing> rivals = PossiblePairs(table, possible);
  std::erase_if(rivals, [&](const Pairing& pair) { return pair.second == first.second; });
  if (!first.is_possible()) return Refuse(table, first.objection, rivals);
  UserColumns users = SourceFirst(table, first.first, first.second);
  if (first.shared == 0 && table.is_whole && table.rows.size() >= 2 * kTellingRows) {
    users.warning =
        fmt::format("no id is in both column {} and column {}; check that both hold users",
                    table.Label(first.first), table.Label(first.second));
  }
  if (rivals.empty()) return users;

  if (MayBeLists(table, possible)) {
    return InvalidArgument(
        "more than two columns look like users; if each row is a user and its neighbours, which is "
        "an adjacency list, give --format adjlist, and otherwise name two of them with --columns");
  }
  if (MayNumberRows(table, first.first)) {
    std::vector<Pairing> others = rivals;
    std::erase_if(others, [&](const Pairing& pair) { return pair.first == first.first; });
    const auto is_outweighed = [&](const Pairing& pair) {
      return OutweighsRowNumbers(table, first, pair);
    };
    if (!std::ranges::all_of(others, is_outweighed)) {
      // A second column of row numbers is no more a user than the first.
      std::erase_if(others,
                    [&](const Pairing& pair) { return CountsRows(table.rows, pair.first); });
      return Refuse(table, fmt::format("column {} may number the rows", table.Label(first.first)),
                    others);
    }
  }
  std::erase_if(rivals, [&](const Pairing& pair) { return !IsBetter(table, pair, first); });
  if (rivals.empty()) return users;
  return Refuse(table,
                fmt::format("columns {} and {} have few ids in common", table.Label(first.first),
                            table.Label(first.second)),
                rivals);
}

StatusOr<UserColumns> UsersByValues(const Table& table, Indexes possible) {
  if (possible.size() > 2 && LeadsWithRowId(table, possible)) possible.erase(possible.begin());
  if (possible.size() > 2 && Compare(table, possible[0], possible[1]).shared == 0) {
    if (std::optional<UserColumns> users = BesideLeadingTime(table, possible)) return *users;
  }
  // Neither a time nor a column of users that has lost its values may push another into its place.
  const auto is_time = [&](size_t i) {
    return table.columns[possible[i]].profile.kind() == ColumnProfile::Kind::kTimeNumbers;
  };
  const bool has_gap = possible.size() == 2 && possible[1] > 1 && is_time(1) && !is_time(0);
  const bool leads = possible.size() > 2 && is_time(0) && !is_time(2) &&
                     table.columns[possible[1]].profile.time_numbers() == 0;
  if (has_gap || leads) {
    return Refuse(table,
                  fmt::format("column {} may hold times", table.Label(possible[leads ? 0 : 1])));
  }
  return WeighFirstTwo(table, possible);
}

// ---- Columns with names. ----

StatusOr<UserColumns> GivenUsers(const Table& table, const std::array<std::string, 2>& names) {
  KITH_ASSIGN_OR_RETURN(const size_t from, table.Find(names[0], "--columns"));
  // LDBC gives both columns one name.
  const size_t after = names[0] == names[1] ? from + 1 : 0;
  KITH_ASSIGN_OR_RETURN(const size_t to, table.Find(names[1], "--columns", after));
  if (from == to || table.columns[from].is_attribute || table.columns[to].is_attribute) {
    return InvalidArgument("--columns must name two different columns, and no attribute");
  }
  if (const auto mark = FindItemMark(table, from, to)) return UserColumns{{from, to}, {{1, *mark}}};
  if (const auto mark = FindItemMark(table, to, from)) return UserColumns{{from, to}, {{0, *mark}}};
  return UserColumns{{from, to}};
}

StatusOr<UserColumns> UsersByNames(const Table& table, const Indexes& named,
                                   const Indexes& possible) {
  if (named.size() == 2) {
    if (std::optional<UserColumns> users = ListsAt(table, named[0], named[1])) return *users;
    if (std::optional<UserColumns> users = ListsAt(table, named[1], named[0])) return *users;
    const Pairing pair = Compare(table, named[0], named[1]);
    if (pair.is_possible()) return SourceFirst(table, named[0], named[1]);
    if (possible.size() > 2) {
      KITH_ASSIGN_OR_RETURN(const std::optional<UserColumns> lists, FindLists(table, possible));
      if (lists) return *lists;
    }
    std::vector<Pairing> others = PossiblePairs(table, possible);
    std::erase_if(others, [&](const Pairing& other) {
      return !NamesPerson(table.columns[other.first].name) ||
             !NamesPerson(table.columns[other.second].name);
    });
    return Refuse(table, pair.objection, others);
  }
  std::vector<Pairing> pairs = PossiblePairs(table, named);
  if (pairs.size() > 1) std::erase_if(pairs, [](const Pairing& pair) { return pair.shared == 0; });
  if (pairs.size() == 1) return SourceFirst(table, pairs[0].first, pairs[0].second);
  return Refuse(table, "more than two columns are named like users");
}

}  // namespace

StatusOr<UserColumns> FindUserColumns(const Table& table, const Settings& settings) {
  if (settings.user_columns) return GivenUsers(table, *settings.user_columns);
  Indexes taken;
  for (const auto& [name, flag] : {std::pair(settings.time_column, "--time-column"),
                                   std::pair(settings.type_column, "--type-column")}) {
    if (name.empty()) continue;
    KITH_ASSIGN_OR_RETURN(taken.emplace_back(), table.Find(name, flag));
  }
  const Indexes possible = PossibleUsers(table, taken);
  const Indexes named = NamedUsers(table);
  // The name that a short header lacks may be the first, which shifts all the others.
  const bool may_be_shifted = table.has_short_header && MayNumberRows(table, 0);
  if (named.size() >= 2 && !may_be_shifted) return UsersByNames(table, named, possible);

  if (IsMatrix(table)) {
    return InvalidArgument(
        "is an adjacency matrix, which Kith does not read; write a row for each edge instead");
  }
  if (possible.size() < 2) {
    return InvalidArgument(
        "has {} of users; name two with --columns, or what parts them with --separator",
        possible.empty() ? "no column" : "only one column");
  }
  KITH_ASSIGN_OR_RETURN(const std::optional<UserColumns> lists, FindLists(table, possible));
  if (lists) return *lists;
  if (named.size() == 1 && named[0] > possible[1] &&
      !(possible.size() > 2 && named[0] == possible[2] && LeadsWithRowId(table, possible))) {
    std::vector<Pairing> pairs = PossiblePairs(table, possible);
    std::erase_if(pairs, [&](const Pairing& pair) {
      return pair.first != named[0] && pair.second != named[0];
    });
    return Refuse(
        table,
        fmt::format("it is not plain which column goes with column {}", table.Label(named[0])),
        pairs);
  }
  return UsersByValues(table, possible);
}

}  // namespace kith::graphfile
