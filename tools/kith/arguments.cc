#include "tools/kith/arguments.h"

#include <charconv>
#include <cmath>
#include <limits>
#include <optional>

#include <absl/strings/cord.h>
#include <absl/strings/str_split.h>

#include "base/ids.h"
#include "graphfile/times.h"
#include "tools/kith/report.h"

namespace kith::command {
namespace {

constexpr char kUsageMark[] = "kith/usage";
constexpr double kMaxSeconds = 30 * 24 * 3600;

template <typename Number>
std::optional<Number> ParseNumber(std::string_view text) {
  Number number{};
  const auto [stop, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  if (error != std::errc{} || stop != text.data() + text.size()) return std::nullopt;
  return number;
}

std::optional<int64_t> ParseSeconds(std::string_view text) {
  const double seconds = ParseNumber<double>(text).value_or(0);
  if (!(seconds > 0 && seconds <= kMaxSeconds)) return std::nullopt;
  return static_cast<int64_t>(std::ceil(seconds * 1000));
}

std::optional<int64_t> ParseTime(const Parameter& parameter, std::string_view text) {
  constexpr int64_t kMillisPerDay = 86'400'000;
  if (const auto millis = ParseNumber<int64_t>(text)) {
    if (const auto warning = graphfile::WarnOfUnit(*millis)) {
      Note(fmt::format("warning: {}: {}", parameter.name(), *warning));
    }
    return millis;
  }
  if (graphfile::IsZeroDate(text)) return 0;
  std::optional<int64_t> time = graphfile::ParseDate(text);
  if (time && parameter.kind == Kind::kEndTime && graphfile::IsDay(text))
    *time += kMillisPerDay - 1;
  return time;
}

std::optional<uint64_t> ParseSize(std::string_view text) {
  constexpr std::string_view kUnits = "KMG";
  const size_t unit =
      text.empty() ? kUnits.npos : kUnits.find(static_cast<char>(std::toupper(text.back())));
  const size_t shift = unit == kUnits.npos ? 0 : 10 * (unit + 1);
  if (shift > 0) text.remove_suffix(1);
  const std::optional<uint64_t> count = ParseNumber<uint64_t>(text);
  if (!count || *count > std::numeric_limits<uint64_t>::max() >> shift) return std::nullopt;
  return *count << shift;
}

// The value as Arguments keeps it: numbers in plain decimal.
StatusOr<std::string> Normalise(const Parameter& parameter, const std::string& value) {
  const auto wrong = [&](std::string_view wanted) {
    return UsageError("{} must be {}, not {}", parameter.name(), wanted, Quote(value));
  };
  const auto number = [&](auto parsed, std::string_view wanted) -> StatusOr<std::string> {
    if (!parsed || !std::isfinite(*parsed)) return wrong(wanted);
    return fmt::format("{}", *parsed);
  };
  switch (parameter.kind) {
    case Kind::kFlag:
    case Kind::kBytes:
      break;
    case Kind::kText:
      if (!IsUtf8(value)) return wrong("UTF-8 text");
      break;
    case Kind::kUser:
      KITH_RETURN_IF_ERROR(ValidateUserId(value));
      break;
    case Kind::kCount:
      return number(ParseNumber<uint32_t>(value), "a whole number from 0 to 4294967295");
    case Kind::kSerial:
      return number(ParseNumber<uint64_t>(value), "a whole number of at most 64 bits");
    case Kind::kInteger:
      return number(ParseNumber<int64_t>(value), "an integer of at most 64 bits");
    case Kind::kReal:
      return number(ParseNumber<double>(value), "a number");
    case Kind::kSeconds:
      return number(ParseSeconds(value), "a number of seconds above 0, and at most 30 days");
    case Kind::kTime:
    case Kind::kEndTime:
      return number(ParseTime(parameter, value),
                    "milliseconds since 1970, or like 2024-05-17T09:30:00Z");
    case Kind::kSize:
      return number(ParseSize(value), "a number of bytes such as 500000, 512K or 64M");
  }
  return value;
}

}  // namespace

Parameters operator+(Parameters first, const Parameters& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

Status Arguments::Set(const Parameter& parameter, const std::vector<std::string>& values) {
  std::vector<std::string> normal;
  for (const std::string& value : values) {
    KITH_ASSIGN_OR_RETURN(normal.emplace_back(), Normalise(parameter, value));
  }
  values_[parameter.name()] = std::move(normal);
  return OkStatus();
}

const std::vector<std::string>& Arguments::All(std::string_view name) const {
  static const std::vector<std::string> kNone;
  const auto found = values_.find(name);
  return found == values_.end() ? kNone : found->second;
}

std::string Arguments::Text(std::string_view name, std::string_view fallback) const {
  return All(name).empty() ? std::string(fallback) : All(name).back();
}

uint32_t Arguments::Count(std::string_view name, uint32_t fallback) const {
  return ParseNumber<uint32_t>(Text(name)).value_or(fallback);
}

uint64_t Arguments::Serial(std::string_view name, uint64_t fallback) const {
  return ParseNumber<uint64_t>(Text(name)).value_or(fallback);
}

int64_t Arguments::Integer(std::string_view name, int64_t fallback) const {
  return ParseNumber<int64_t>(Text(name)).value_or(fallback);
}

double Arguments::Real(std::string_view name, double fallback) const {
  return ParseNumber<double>(Text(name)).value_or(fallback);
}

std::vector<std::string> Arguments::Names(std::string_view name) const {
  std::vector<std::string> names;
  for (const std::string& list : All(name)) {
    for (const absl::string_view one : absl::StrSplit(list, ',')) names.emplace_back(one);
  }
  return names;
}

Status AsUsageError(Status status) {
  status.SetPayload(kUsageMark, absl::Cord());
  return status;
}

bool IsUsageError(const Status& status) { return status.GetPayload(kUsageMark).has_value(); }

}  // namespace kith::command
