#include "graphfile/table/time_column.h"

#include <algorithm>

#include "base/ids.h"
#include "graphfile/text.h"

namespace kith::graphfile {
namespace {

using Kind = ColumnProfile::Kind;

// KONECT's rows are `u v weight seconds`.
constexpr size_t kKonectTimeColumn = 3;

TimeUnit CommonestUnit(const ColumnProfile& profile) {
  return static_cast<TimeUnit>(std::ranges::max_element(profile.by_unit) - profile.by_unit.begin());
}

Status FindUnit(const Table& table, size_t index, const Settings& settings, TimeFormat& format) {
  const Column& column = table.columns[index];
  const ColumnProfile& profile = column.profile;
  const size_t numbers = profile.time_numbers() + profile.integers + profile.decimals;
  const bool likely = profile.time_numbers() > 0 && profile.time_numbers() * 2 >= numbers;
  format.unit = settings.time_unit;
  if (!format.unit && !likely) {
    format.unit = settings.konect ? TimeUnit::kSeconds : UnitInName(column.name);
  }
  format.unit_is_certain = format.unit.has_value();
  if (format.unit || numbers <= profile.dates || numbers == profile.compact_dates)
    return OkStatus();
  if (!likely) {
    return InvalidArgument(
        "the times in column {}, such as {}, have no plain unit; give --time-unit s, ms, us, ns or "
        "excel, or --time-column none",
        table.Label(index), Quote(profile.example));
  }
  format.unit = CommonestUnit(profile);
  if (!IsNearlyAll(profile.by_unit[static_cast<size_t>(*format.unit)], profile.time_numbers())) {
    return InvalidArgument(
        "the times in column {} seem to be in several units; give --time-unit, or --time-column "
        "none",
        table.Label(index));
  }
  return OkStatus();
}

// How many cells from `index` on make one time: 2024-01-31, 10:30:00, PM, +0100.
size_t CountTimeCells(const Table& table, size_t index, const UserColumns& users) {
  size_t cells = 1;
  if (table.columns[index].profile.dates == 0) return cells;
  for (size_t next = index + 1; next < table.columns.size() && !users.Has(next); ++next) {
    const Column& column = table.columns[next];
    const std::string& example = column.profile.example;
    const bool zone = example.size() >= (Contains("+-", example.substr(0, 1)) ? 5 : 3) &&
                      IsClock("00:00 " + example);
    const bool continues =
        cells == 1 ? column.profile.clocks * 2 > column.profile.cells && column.role != Role::kOther
                   : zone || IsOneOf(Lower(example), {"am", "pm"});
    if (!continues || column.is_attribute) break;
    ++cells;
  }
  return cells;
}

StatusOr<std::optional<TimeColumn>> Describe(const Table& table, size_t index,
                                             const UserColumns& users, const Settings& settings) {
  const Column& column = table.columns[index];
  if (column.profile.cells > 0 && column.profile.values() == column.profile.clocks) {
    return InvalidArgument(
        "column {} holds {}, which is not a known form of time; name another with --time-column, "
        "or give --time-column none",
        table.Label(index), Quote(column.profile.example));
  }
  TimeColumn time{.column = index, .cells = CountTimeCells(table, index, users)};
  if (column.is_attribute) time.attribute = column.name;
  KITH_RETURN_IF_ERROR(FindUnit(table, index, settings, time.format));
  time.format.order = settings.date_order;
  if (time.format.order == DateOrder::kUnknown) {
    KITH_ASSIGN_OR_RETURN(time.format.order, column.profile.FindDateOrder());
  }
  return std::optional(time);
}

// Whether the column has dates such as "2024-01-31 10:00 IST". Passing over them would lose the
// times without a word.
bool HasUnreadableDates(const Column& column) {
  constexpr size_t kDateBytes = 10;
  return column.role == Role::kUnknown && column.profile.kind() == Kind::kText &&
         ParseDate(std::string_view(column.profile.example).substr(0, kDateBytes));
}

// The columns whose names say time or, failing that, whose cells do.
std::vector<size_t> Candidates(const Table& table, const UserColumns& users) {
  std::vector<size_t> named;
  std::vector<size_t> named_with_times;
  std::vector<size_t> unnamed;
  for (size_t i = 0; i < table.columns.size(); ++i) {
    const Column& column = table.columns[i];
    const ColumnProfile& profile = column.profile;
    if (users.Has(i) || profile.kind() == Kind::kClocks) continue;
    const bool has_times =
        profile.times() > 0 && profile.times() * 2 >= profile.cells - profile.zeros;
    const bool says_time = column.role == Role::kTime || HasUnreadableDates(column);
    if (says_time) (has_times ? named_with_times : named).push_back(i);
    const bool names_id = Lower(column.name).ends_with("id") && profile.dates == 0;
    if (column.role == Role::kUnknown && has_times && !names_id) unnamed.push_back(i);
  }
  if (!named_with_times.empty()) {
    const auto rank = [&](size_t i) { return RankOfTime(table.columns[i].name); };
    const int best = rank(std::ranges::max(named_with_times, {}, rank));
    std::erase_if(named_with_times, [&](size_t i) { return rank(i) < best; });
    return named_with_times;
  }
  return unnamed.empty() ? named : unnamed;
}

// Whether a column with no telling name holds times beyond doubt. Nanoseconds never do: the ids of
// tweets are numbers of the same size.
bool IsPlainlyTime(const ColumnProfile& profile) {
  const bool nanos = profile.time_numbers() > 0 && CommonestUnit(profile) == TimeUnit::kNanos;
  return !nanos && IsNearlyAll(profile.times(), profile.values() - profile.zeros);
}

// Guesses the column where times would be if later rows had them, since files often begin with
// their undated edges.
std::optional<TimeColumn> Tentative(const Table& table, const UserColumns& users,
                                    const Settings& settings) {
  size_t index = std::max(users.ends[0], users.ends[1]) + 1;
  for (; index < table.columns.size(); ++index) {
    const Column& column = table.columns[index];
    if (column.role == Role::kUnknown && column.profile.cells == column.profile.zeros) break;
  }
  if (table.has_header && index >= table.columns.size()) return std::nullopt;
  return TimeColumn{.column = index, .format = {.order = settings.date_order}, .tentative = true};
}

}  // namespace

StatusOr<std::optional<TimeColumn>> FindTimeColumn(const Table& table, const UserColumns& users,
                                                   const Settings& settings) {
  if (settings.ignore_times) return std::optional<TimeColumn>();
  if (!settings.time_column.empty()) {
    KITH_ASSIGN_OR_RETURN(const size_t index, table.Find(settings.time_column, "--time-column"));
    if (users.Has(index)) {
      return InvalidArgument("--time-column names column {}, which holds users; see --columns",
                             table.Label(index));
    }
    return Describe(table, index, users, settings);
  }
  if (settings.konect && !users.Has(kKonectTimeColumn)) {
    if (table.columns.size() > kKonectTimeColumn) {
      return Describe(table, kKonectTimeColumn, users, settings);
    }
    return std::optional(TimeColumn{.column = kKonectTimeColumn, .tentative = true});
  }

  std::vector<size_t> candidates = Candidates(table, users);
  if (candidates.empty() && settings.time_unit) {
    // A unit was given, so there is a time: the one column left, if there is only one.
    if (table.columns.size() != 3) {
      return InvalidArgument("--time-unit was given but no time was found; add --time-column");
    }
    candidates = {3 - users.ends[0] - users.ends[1]};
  }
  if (candidates.empty()) return Tentative(table, users, settings);
  const size_t index = candidates[0];
  if (candidates.size() > 1) {
    return InvalidArgument("columns {} and {} could both be the time; choose with --time-column",
                           table.Label(index), table.Label(candidates[1]));
  }
  const Column& column = table.columns[index];
  const bool guessed = column.role != Role::kTime && column.profile.times() > 0;
  if (guessed && !settings.time_unit && !IsPlainlyTime(column.profile)) {
    return InvalidArgument(
        "column {} could hold times or other numbers; give --time-column {} or --time-column none",
        table.Label(index), index + 1);
  }
  return Describe(table, index, users, settings);
}

}  // namespace kith::graphfile
