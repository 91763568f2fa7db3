#include "graphfile/columns.h"

#include <algorithm>
#include <utility>

#include "base/ids.h"
#include "graphfile/splitter.h"
#include "graphfile/text.h"

namespace kith::graphfile {
namespace {

using Kind = ColumnProfile::Kind;
using Indexes = std::vector<size_t>;

// Whether the first column numbers the rows, from 0 or from 1.
bool FirstColumnCounts(SampleRows rows) {
  const uint64_t start = ParseInteger(rows[0].cell(0)).value_or(2);
  for (size_t i = 0; i < rows.size(); ++i) {
    if (start > 1 || ParseInteger(rows[i].cell(0)) != start + i) return false;
  }
  return true;
}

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
  const bool quoted_as_by_r = rows[0].text.starts_with("\"1\"") && !names[0].empty();
  if (names.size() + 1 == profiles.size() && quoted_as_by_r && FirstColumnCounts(rows)) {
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

template <typename Predicate>
Indexes CellColumns(const Table& table, Predicate wanted) {
  Indexes found;
  for (size_t i = 0; i < table.columns.size(); ++i) {
    if (!table.columns[i].is_attribute && wanted(table.columns[i])) found.push_back(i);
  }
  return found;
}

bool ShareValues(const Table& table, size_t a, size_t b) {
  std::vector<std::string_view> values;
  for (const SampleRow& row : table.rows) values.push_back(row.cell(a));
  std::ranges::sort(values);
  return std::ranges::any_of(table.rows, [&](const SampleRow& row) {
    return !row.cell(b).empty() && std::ranges::binary_search(values, row.cell(b));
  });
}

Status AmbiguousUsers(const Table& table, size_t a, size_t b) {
  return InvalidArgument(
      "it is not plain which columns hold the two users of {}; name them, as in --columns {},{}",
      Quote(table.rows[0].text), std::min(a, b) + 1, std::max(a, b) + 1);
}

UserColumns SourceFirst(const Table& table, size_t a, size_t b) {
  const Role first = table.columns[a].role;
  const Role second = table.columns[b].role;
  const bool reversed = (first == Role::kTarget && second != Role::kTarget) ||
                        (second == Role::kSource && first != Role::kSource) ||
                        (first == Role::kSecond && second == Role::kFirst);
  return reversed ? UserColumns{b, a} : UserColumns{a, b};
}

// The columns whose names say that they hold users. Ids are preferred to display names.
Indexes NamedUsers(const Table& table) {
  Indexes numbered = CellColumns(table, [](const Column& column) {
    return column.role == Role::kFirst || column.role == Role::kSecond;
  });
  Indexes ids = CellColumns(table, [](const Column& column) {
    return NamesUser(column.role) && !IsDisplayName(column.name);
  });
  if (numbered.size() == 2 && ids.size() != 2 && ids.size() < 4) return numbered;
  if (ids.size() >= 2) return ids;
  return CellColumns(table, [](const Column& column) { return NamesUser(column.role); });
}

// The columns that could hold users, by their names and contents.
Indexes PossibleUsers(const Table& table, std::optional<size_t> time_column) {
  Indexes possible = CellColumns(table, [](const Column& column) {
    if (NamesUser(column.role)) return true;
    const Kind kind = column.profile.kind();
    return column.role != Role::kTime && column.role != Role::kOther && kind != Kind::kDates &&
           kind != Kind::kClocks;
  });
  std::erase_if(possible, [&](size_t i) {
    const auto empty = [i](const SampleRow& row) { return row.cell(i).empty(); };
    return i == time_column || (i < 8 && std::ranges::all_of(table.rows, empty));
  });
  if (possible.size() > 2 && possible[0] == 0 && table.has_header) {
    const Column& first = table.columns[0];
    const bool beside_named_user =
        table.columns[possible[1]].role == Role::kTarget || !FirstColumnCounts(table.rows);
    if (first.name.empty() || (first.role == Role::kRowId && !beside_named_user)) {
      possible.erase(possible.begin());
    }
  }
  return possible;
}

// The users are the first two of `possible`, unless one of those is the odd one out of three, as in
// `time u v`, `row u v` or `u follows v`.
StatusOr<UserColumns> UsersByPosition(const Table& table, const Indexes& possible) {
  const auto kind = [&table](size_t i) { return table.columns[i].profile.kind(); };
  if (possible.size() < 3 || ShareValues(table, possible[0], possible[1])) {
    return SourceFirst(table, possible[0], possible[1]);
  }
  for (const size_t position : {0, 1}) {
    const size_t odd = possible[position];
    const size_t other = possible[1 - position];
    const size_t third = possible[2];
    if (kind(other) != kind(third) || kind(other) == Kind::kMixed || kind(odd) == Kind::kMixed) {
      continue;
    }
    if (kind(odd) == Kind::kTimeNumbers && table.columns[other].profile.time_numbers() > 0)
      continue;
    const bool linked = ShareValues(table, other, third);
    if (kind(odd) == Kind::kTimeNumbers && linked) return UserColumns{other, third};
    if (kind(odd) != kind(other) || (kind(odd) == Kind::kText && linked)) {
      return AmbiguousUsers(table, other, third);
    }
  }
  return SourceFirst(table, possible[0], possible[1]);
}

StatusOr<UserColumns> GivenUsers(const Table& table, const std::array<std::string, 2>& names) {
  KITH_ASSIGN_OR_RETURN(const size_t from, table.Find(names[0], "--columns"));
  // LDBC gives both columns one name.
  const size_t after = names[0] == names[1] ? from + 1 : 0;
  KITH_ASSIGN_OR_RETURN(const size_t to, table.Find(names[1], "--columns", after));
  if (from == to || table.columns[from].is_attribute || table.columns[to].is_attribute) {
    return InvalidArgument("--columns must name two different columns, and no attribute");
  }
  return UserColumns{from, to};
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

Table MakeTable(SampleRows rows, std::vector<std::string> names, bool has_header) {
  std::vector<ColumnProfile> profiles = ProfileColumns(rows);
  if (has_header) AlignNames(rows, profiles, names);
  const size_t width = std::max(profiles.size(), names.size());
  profiles.resize(width);
  names.resize(width);
  Table table{rows, has_header};
  for (size_t i = 0; i < width; ++i) {
    const Role role = has_header ? RoleOf(names[i]) : Role::kUnknown;
    table.columns.push_back({std::move(names[i]), role, std::move(profiles[i])});
  }
  AddAttributes(table);
  return table;
}

StatusOr<UserColumns> FindUserColumns(const Table& table, const Settings& settings) {
  if (settings.user_columns) return GivenUsers(table, *settings.user_columns);
  std::optional<size_t> time_column;
  if (!settings.time_column.empty()) {
    KITH_ASSIGN_OR_RETURN(time_column, table.Find(settings.time_column, "--time-column"));
  }
  const Indexes named = NamedUsers(table);
  if (named.size() == 2) return SourceFirst(table, named[0], named[1]);
  if (named.size() > 2) return AmbiguousUsers(table, named[0], named[1]);

  const Indexes possible = PossibleUsers(table, time_column);
  if (possible.size() < 2) {
    return InvalidArgument(
        "found no two columns of users in {}; name them with --columns, or what parts them with "
        "--separator",
        Quote(table.rows[0].text));
  }
  if (named.size() == 1 && named[0] > possible[1]) {
    return AmbiguousUsers(table, possible[0], named[0]);
  }
  // A column of users that has lost its values must not make the time take its place.
  const auto is_time = [&](size_t i) {
    return table.columns[i].profile.kind() == Kind::kTimeNumbers;
  };
  if (possible[1] > 1 && !is_time(possible[0]) && is_time(possible[1]) && possible.size() == 2) {
    return AmbiguousUsers(table, possible[0], possible[1]);
  }
  return UsersByPosition(table, possible);
}

}  // namespace kith::graphfile
