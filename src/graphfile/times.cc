#include "graphfile/times.h"

#include <array>
#include <chrono>
#include <limits>

#include <fmt/format.h>

#include "graphfile/text.h"
#include "graphfile/zones.h"

namespace kith::graphfile {
namespace {

constexpr int64_t kFirstLikelySecond = 300'000'000;
constexpr int64_t kLastLikelySecond = 4'200'000'000;
constexpr int64_t kMillisPerDay = 86'400'000;
constexpr size_t kPaddedDigits = 13;
// Leaves room in 128 bits to multiply by kMillisPerDay.
constexpr int kMaxDigits = 28;

// Reads the parts of a number or a date from left to right.
class Scanner {
 public:
  explicit Scanner(std::string_view text) : rest_(text) {}

  bool AtEnd() const { return rest_.empty(); }

  bool Take(std::string_view text) {
    if (!rest_.starts_with(text)) return false;
    rest_.remove_prefix(text.size());
    return true;
  }

  // The next character if it is one of `choices`, else 0.
  char TakeOneOf(std::string_view choices) {
    if (AtEnd() || choices.find(rest_.front()) == std::string_view::npos) return 0;
    return TakeFirst(1).front();
  }

  std::string_view TakeDigits(size_t most = std::string_view::npos) {
    size_t size = 0;
    while (size < most && size < rest_.size() && IsDigit(rest_[size])) ++size;
    return TakeFirst(size);
  }

  std::optional<int> TakeInteger(size_t fewest, size_t most) {
    const std::string_view digits = TakeDigits(most);
    return digits.size() < fewest ? std::nullopt : ParseInteger<int>(digits);
  }

  // Takes a word if it is one of `words` or, if `abbreviated`, three or more of its first letters.
  // Returns its position from 1, or 0.
  int TakeWordOf(std::initializer_list<std::string_view> words, bool abbreviated = false) {
    size_t size = 0;
    while (size < rest_.size() && IsLetter(rest_[size])) ++size;
    const std::string found = Lower(rest_.substr(0, size));
    int position = 0;
    for (const std::string_view word : words) {
      ++position;
      if (word == found || (abbreviated && size >= 3 && word.starts_with(found))) {
        rest_.remove_prefix(size);
        return position;
      }
    }
    return 0;
  }

  // Takes a word if `find` gives something for it.
  template <typename Find>
  auto TakeName(const Find& find) {
    size_t size = 0;
    const auto in_name = [&](char c) {
      return IsLetter(c) || (size > 0 && (c == '/' || c == '_')) ||
             (c == '-' && Contains(rest_.substr(0, size), "/"));
    };
    while (size < rest_.size() && in_name(rest_[size])) ++size;
    const auto found = find(rest_.substr(0, size));
    if (found) rest_.remove_prefix(size);
    return found;
  }

  // Takes the rest, if that is a remark that begins with `open` and ends with `close`.
  void SkipRemark(char open, char close) {
    if (rest_.starts_with(open) && rest_.ends_with(close)) rest_ = {};
  }

  void SkipAll(std::string_view choices) {
    while (TakeOneOf(choices) != 0) {
    }
  }

 private:
  std::string_view TakeFirst(size_t size) {
    const std::string_view taken = rest_.substr(0, size);
    rest_.remove_prefix(size);
    return taken;
  }

  std::string_view rest_;
};

void AppendDigits(std::string_view digits, bool fraction, Number& number, int& significant) {
  for (const char digit : digits) {
    if (significant < kMaxDigits) {
      number.digits = number.digits * 10 + (digit - '0');
      significant += number.digits != 0 ? 1 : 0;
      number.exponent -= fraction ? 1 : 0;
    } else if (!fraction) {
      ++number.exponent;
    }
  }
}

// Takes groups of three digits. One group after a point or a comma is left, as a fraction.
void TakeGroups(Scanner& in, Number& number, int& significant) {
  for (const std::string_view mark : {",", ".", "'", "\u00A0", "\u202F"}) {
    Scanner ahead = in;
    Number grouped = number;
    int grouped_significant = significant;
    int groups = 0;
    for (Scanner next = ahead; next.Take(mark); ahead = next, ++groups) {
      const std::string_view digits = next.TakeDigits();
      if (digits.size() != 3) break;
      AppendDigits(digits, false, grouped, grouped_significant);
    }
    const bool could_be_fraction = (mark == "," || mark == ".") && groups == 1 && ahead.AtEnd();
    if (groups == 0 || could_be_fraction) continue;
    in = ahead;
    number = grouped;
    significant = grouped_significant;
    return;
  }
}

// value × 10^exponent without its fraction, unless that passes 64 bits.
std::optional<int64_t> Scale(__int128_t value, int exponent) {
  const auto fits = [&value] {
    return value >= std::numeric_limits<int64_t>::min() &&
           value <= std::numeric_limits<int64_t>::max();
  };
  for (; exponent < 0 && value != 0; ++exponent) value /= 10;
  for (; exponent > 0 && value != 0 && fits(); --exponent) value *= 10;
  if (!fits()) return std::nullopt;
  return static_cast<int64_t>(value);
}

struct Day {
  std::optional<int> year;
  std::optional<int> month;
  std::optional<int> day;
};

int TakeMonthName(Scanner& in) {
  return in.TakeWordOf({"january", "february", "march", "april", "may", "june", "july", "august",
                        "september", "october", "november", "december"},
                       true);
}

std::optional<int> TakeYear(Scanner& in, bool may_be_short) {
  const std::string_view digits = in.TakeDigits(4);
  const std::optional<int> year = ParseInteger<int>(digits);
  if (digits.size() == 4) return year;
  if (digits.size() != 2 || !may_be_short) return std::nullopt;
  return *year + (*year < 69 ? 2000 : 1900);  // As POSIX has it.
}

// Reads a day such as 2024-01-31, 20240131, 31.01.2024, 1/31/24 or 31 Jan 2024.
Day TakeDayFromNumber(Scanner& in, DateOrder order) {
  const std::string_view digits = in.TakeDigits(4);
  const std::optional<int> first = ParseInteger<int>(digits);
  const char mark = in.TakeOneOf("-/. ");
  const std::string_view same_mark(&mark, 1);
  if (digits.size() == 4) {
    if (mark == 0) return {first, in.TakeInteger(2, 2), in.TakeInteger(2, 2)};
    const std::optional<int> month = in.TakeInteger(1, 2);
    if (mark == ' ' || !in.Take(same_mark)) return {};
    return {first, month, in.TakeInteger(1, 2)};
  }
  if (!first || digits.size() > 2 || mark == 0) return {};
  if (const int month = TakeMonthName(in); month != 0) {
    in.SkipAll("-/., ");
    return {TakeYear(in, true), month, first};
  }
  const std::optional<int> second = in.TakeInteger(1, 2);
  if (!second || mark == ' ' || !in.Take(same_mark)) return {};
  if (order == DateOrder::kUnknown) {
    if (*first <= 12 && *second <= 12 && *first != *second && mark != '.') return {};
    order = *second > 12 ? DateOrder::kMonthFirst : DateOrder::kDayFirst;
  }
  const std::optional<int> year = TakeYear(in, mark == '/');
  return order == DateOrder::kDayFirst ? Day{year, second, first} : Day{year, first, second};
}

// A time of day.
struct Clock {
  int64_t millis = 0;  // From midnight: in UTC, or else at the place.
  std::optional<Place> place;
};

// Reads a time zone, which may be absent, as the time of its midnight. Where an offset is given, a
// name beside it adds nothing.
std::optional<Clock> TakeZone(Scanner& in) {
  constexpr int64_t kMillisPerMinute = 60'000;
  in.SkipAll(" ");
  const std::optional<int> named = in.TakeName(OffsetOfZone);
  const char sign = named.value_or(0) == 0 ? in.TakeOneOf("+-") : '\0';
  int offset = named.value_or(0);
  if (sign != 0) {
    const std::optional<int> hours = in.TakeInteger(1, 2);
    in.Take(":");
    const int minutes = in.TakeInteger(1, 2).value_or(0);
    if (!hours || *hours > 23 || minutes > 59) return std::nullopt;
    offset = (sign == '-' ? -1 : 1) * (*hours * 60 + minutes);
    in.SkipAll(" ");
    in.TakeName([](std::string_view name) { return name.size() >= 3; });
  } else if (!named) {
    const bool is_bracketed = in.Take("[");
    const std::optional<Place> place = in.TakeName(Place::Find);
    if (is_bracketed && (!place || !in.Take("]"))) return std::nullopt;
    return Clock{0, place};
  }
  in.SkipAll(" ");
  in.SkipRemark('[', ']');
  in.SkipRemark('(', ')');
  return Clock{-offset * kMillisPerMinute};
}

// Reads 10:30, 10:30:00.5 PM +02:00, 103000Z and the like.
std::optional<Clock> TakeClock(Scanner& in) {
  std::optional<int> hour = in.TakeInteger(1, 2);
  in.Take(":");
  const std::optional<int> minute = in.TakeInteger(2, 2);
  in.Take(":");
  const std::string_view second_digits = in.TakeDigits(2);
  const int second = ParseInteger<int>(second_digits).value_or(0);
  if (!hour || !minute || *minute > 59 || second > 60 || second_digits.size() == 1) return {};
  int millis = 0;
  if (!second_digits.empty() && in.TakeOneOf(".,") != 0) {
    std::string fraction(in.TakeDigits());
    fraction.resize(3, '0');
    millis = ParseInteger<int>(fraction).value_or(0);
  }
  in.SkipAll(" ");
  if (const int half = in.TakeWordOf({"am", "pm"}); half != 0) {
    if (*hour > 12) return std::nullopt;
    hour = *hour % 12 + (half - 1) * 12;
  }
  std::optional<Clock> zone = TakeZone(in);
  if (!zone || *hour > 24 || (*hour == 24 && *minute + second + millis > 0)) return std::nullopt;
  zone->millis += ((int64_t{*hour} * 60 + *minute) * 60 + second) * 1000 + millis;
  return zone;
}

}  // namespace

std::string_view NameOf(TimeUnit unit) {
  constexpr std::array<std::string_view, 5> kNames = {"seconds", "milliseconds", "microseconds",
                                                      "nanoseconds", "spreadsheet days"};
  return kNames[static_cast<size_t>(unit)];
}

std::optional<Number> ParseNumber(std::string_view text) {
  if (const auto plain = ParseInteger<int64_t>(text)) return Number{*plain, 0};
  Scanner in(text);
  Number number;
  int significant = 0;
  const bool negative = in.TakeOneOf("+-") == '-';
  const std::string_view whole = in.TakeDigits();
  AppendDigits(whole, false, number, significant);
  if (!whole.empty() && whole.size() <= 3) TakeGroups(in, number, significant);
  std::string_view fraction;
  if (const char point = in.TakeOneOf(".,"); point != 0) {
    fraction = in.TakeDigits();
    if (point == ',' && (whole.empty() || fraction.empty())) return std::nullopt;
    AppendDigits(fraction, true, number, significant);
  }
  if (whole.empty() && fraction.empty()) return std::nullopt;
  if (in.TakeOneOf("eE") != 0) {
    const int sign = in.TakeOneOf("+-") == '-' ? -1 : 1;
    const std::optional<int> exponent = in.TakeInteger(1, 3);
    if (!exponent) return std::nullopt;
    number.exponent += sign * *exponent;
  }
  if (!in.AtEnd()) return std::nullopt;
  if (negative) number.digits = -number.digits;
  return number;
}

std::optional<TimeUnit> LikelyUnit(Number number) {
  int64_t whole = Scale(number.digits, number.exponent).value_or(0);
  for (const TimeUnit unit :
       {TimeUnit::kSeconds, TimeUnit::kMillis, TimeUnit::kMicros, TimeUnit::kNanos}) {
    if (whole < kFirstLikelySecond) break;
    if (whole <= kLastLikelySecond) return unit;
    whole /= 1000;
  }
  return std::nullopt;
}

std::optional<int64_t> ToMillis(Number number, TimeUnit unit) {
  if (unit != TimeUnit::kSpreadsheetDays) {
    return Scale(number.digits, number.exponent + 3 - 3 * static_cast<int>(unit));
  }
  constexpr int64_t kDayOf1970 = 25'569;
  const auto tenths = Scale(number.digits * kMillisPerDay, number.exponent + 1);
  if (!tenths || *tenths < 0) return std::nullopt;
  // Rounded, since a fraction of a day is rarely exact.
  return *tenths / 10 + (*tenths % 10 >= 5 ? 1 : 0) - kDayOf1970 * kMillisPerDay;
}

bool IsWhole(Number number) {
  for (; number.exponent < 0 && number.digits != 0; ++number.exponent, number.digits /= 10) {
    if (number.digits % 10 != 0) return false;
  }
  return true;
}

std::optional<int64_t> ParseDate(std::string_view text, DateOrder order) {
  Scanner in(text);
  if (in.TakeWordOf({"monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"},
                    true) != 0) {
    in.SkipAll(", ");
  }
  Day day;
  if (const int month = TakeMonthName(in); month != 0) {
    in.SkipAll(". ");
    day = {std::nullopt, month, in.TakeInteger(1, 2)};
    in.SkipAll(", ");
    if (Scanner ahead = in; ahead.TakeDigits().size() == 4) day.year = TakeYear(in, false);
  } else {
    day = TakeDayFromNumber(in, order);
    if (!day.year) return std::nullopt;
  }
  std::optional<Clock> clock = Clock();
  if (!in.AtEnd()) {
    in.SkipAll("Tt_, ");
    clock = TakeClock(in);
  }
  if (!day.year) {  // As `date` and Twitter write it: Wed Oct 10 20:19:24 +0000 2018.
    in.SkipAll(" ");
    day.year = TakeYear(in, false);
  }
  if (!clock || !in.AtEnd() || !day.year || !day.month || !day.day) return std::nullopt;
  const std::chrono::year_month_day date = std::chrono::year(*day.year) / *day.month / *day.day;
  if (!date.ok()) return std::nullopt;
  const int64_t millis =
      std::chrono::sys_days(date).time_since_epoch().count() * kMillisPerDay + clock->millis;
  return clock->place ? clock->place->ToUtc(millis) : millis;
}

bool IsDay(std::string_view text) { return ParseDate(std::string(text) + " 00:00").has_value(); }

bool IsClock(std::string_view text) {
  Scanner in(text);
  return Contains(text.substr(0, 3), ":") && TakeClock(in) && in.AtEnd();
}

bool IsMissing(std::string_view text) {
  if (!text.empty() && IsDigit(text.front())) return IsZeroDate(text);
  return text.size() <= 9 &&
         IsOneOf(Lower(text), {"", "-", "?", "\\n", "na", "n/a", "#n/a", "nan", "nat", "nil",
                               "none", "null", "<na>", "(null)", "<null>", "[null]", "undefined"});
}

bool IsZeroDate(std::string_view text) {
  return text.starts_with("0000-00-00") && text.find_first_not_of("0-:. T") == text.npos;
}

std::optional<std::string> WarnOfUnit(int64_t millis) {
  const std::optional<TimeUnit> unit = LikelyUnit({millis, 0});
  if (!unit || unit == TimeUnit::kMillis) return std::nullopt;
  return fmt::format("the time {} looks like {}, but is taken as milliseconds, which puts it {}",
                     millis, NameOf(*unit),
                     unit == TimeUnit::kSeconds ? "in 1970" : "thousands of years ahead");
}

void AppendExactMillis(int64_t millis, std::string& out) {
  const std::string text = std::to_string(millis);
  if (millis == 0 || LikelyUnit({millis, 0}) == TimeUnit::kMillis) {
    out += text;
    return;
  }
  const std::string_view digits = std::string_view(text).substr(millis < 0 ? 1 : 0);
  if (millis < 0) out += '-';
  out.append(digits.size() < kPaddedDigits ? kPaddedDigits - digits.size() : 1, '0');
  out += digits;
}

std::optional<int64_t> ParsePaddedMillis(std::string_view text) {
  const std::string_view digits = text.substr(text.starts_with('-') ? 1 : 0);
  if (digits.size() < kPaddedDigits || digits.front() != '0') return std::nullopt;
  return ParseInteger<int64_t>(text);
}

std::optional<int64_t> ParseTime(std::string_view text, const TimeFormat& format) {
  const std::optional<Number> number = ParseNumber(text);
  if (!number) return ParseDate(text, format.order);
  if (format.unit_is_certain) return ToMillis(*number, *format.unit);
  if (number->digits == 0) return 0;
  if (const auto padded = ParsePaddedMillis(text)) return padded;
  if (const auto likely = LikelyUnit(*number)) {
    return format.unit.value_or(*likely) == *likely ? ToMillis(*number, *likely) : std::nullopt;
  }
  if (!format.unit) return ParseDate(text, format.order);  // Such as 20240131.
  constexpr int64_t kFarthestMillis = 10'000'000'000'000;  // Three centuries.
  const std::optional<int64_t> millis = ToMillis(*number, *format.unit);
  return millis && *millis > -kFarthestMillis && *millis < kFarthestMillis ? millis : std::nullopt;
}

}  // namespace kith::graphfile
