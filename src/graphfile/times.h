// Numbers and dates in cells, and the times that they stand for.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace kith::graphfile {

enum class TimeUnit { kSeconds, kMillis, kMicros, kNanos, kSpreadsheetDays };
enum class DateOrder { kUnknown, kDayFirst, kMonthFirst };

// The unit's name for messages, such as "seconds".
std::string_view NameOf(TimeUnit unit);

// digits × 10^exponent, exactly.
struct Number {
  __int128_t digits = 0;
  int exponent = 0;
};

// Reads 12, -1.5, 1,5, 1.2E+09 and digits in groups, such as 1,084,585,996.
std::optional<Number> ParseNumber(std::string_view text);

bool IsWhole(Number number);

// The unit in which the number is a time between 1979 and 2103, if there is one. The units are a
// thousand apart, so there is at most one.
std::optional<TimeUnit> LikelyUnit(Number number);

// Milliseconds since 1970, unless they overflow.
std::optional<int64_t> ToMillis(Number number, TimeUnit unit);

// Milliseconds since 1970 of a date with an optional time of day and zone; UTC without one. A date
// such as 01/02/2024 needs an `order`, unless only one reading of it is a date.
std::optional<int64_t> ParseDate(std::string_view text, DateOrder order = DateOrder::kUnknown);

// Whether `text` is a date without a time of day.
bool IsDay(std::string_view text);

// Whether `text` is a time of day alone, such as 10:30 or 10:30:00Z.
bool IsClock(std::string_view text);

// Whether `text` is empty or a usual way to say so, such as NULL, n/a or \N.
bool IsMissing(std::string_view text);
// Whether `text` is MySQL's way to say so of a date: 0000-00-00, perhaps with a time of day.
bool IsZeroDate(std::string_view text);

// A warning if `millis` is a likely time in another unit, and an unlikely one in its own.
std::optional<std::string> WarnOfUnit(int64_t millis);

// Appends milliseconds in a form that cannot pass for a weight or for another unit: as they are if
// they are 0 or likely, else with leading zeros.
void AppendExactMillis(int64_t millis, std::string& out);
// Reads the form with leading zeros, and no other.
std::optional<int64_t> ParsePaddedMillis(std::string_view text);

// How to read the cells of a time column.
struct TimeFormat {
  std::optional<TimeUnit> unit;  // The unit of numbers. Without one, only likely numbers are times.
  bool unit_is_certain = false;  // If not, a number that suggests another unit is no time.
  DateOrder order = DateOrder::kUnknown;
};

std::optional<int64_t> ParseTime(std::string_view text, const TimeFormat& format);

}  // namespace kith::graphfile
