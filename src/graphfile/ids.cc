#include "graphfile/ids.h"

#include <algorithm>
#include <map>
#include <vector>

#include <fmt/ranges.h>

#include "base/ids.h"
#include "base/limits.h"
#include "graphfile/text.h"
#include "graphfile/times.h"

namespace kith::graphfile {
namespace {

constexpr size_t kSpreadsheetDigits = 15;
constexpr size_t kMaxSplitUsersNamed = 10;
constexpr std::string_view kRoundingAdvice =
    "so several users may share it; export the ids again as text, or give --literal-ids";

bool IsUuid(std::string_view cell) {
  return cell.size() == 36 && std::ranges::count(cell, '-') == 4 &&
         cell.find_first_not_of("0123456789abcdefABCDEF-") == std::string_view::npos;
}

// pandas writes 7 as 7.0 in any column that has a null.
std::string_view WithoutZeroFraction(std::string_view cell) {
  const bool has_one = cell.ends_with(".0") && IsDigits(cell.substr(0, cell.size() - 2));
  return has_one ? cell.substr(0, cell.size() - 2) : cell;
}

// A number as programs write a float: 7.0, 1e+05. Hexadecimal such as 12e45 is none.
std::optional<Number> ParseFloat(std::string_view id) {
  if (id.find_first_of(".+") == std::string_view::npos &&
      (id.find(',') == std::string_view::npos || id.find('E') == std::string_view::npos)) {
    return std::nullopt;
  }
  return IsDigit(id.front()) ? ParseNumber(id) : std::nullopt;
}

// Whether every long number has only zeros after the digits that a spreadsheet keeps.
Status CheckNotCut(const ValueSet& ids) {
  std::vector<std::string_view> cut;
  for (const std::string_view id : ids.values()) {
    if (id.size() < kSpreadsheetDigits + 2 || !IsDigits(id)) continue;
    const size_t last = id.find_last_not_of('0');
    if (last >= kSpreadsheetDigits) return OkStatus();
    // A round number, such as 10^18, was made that way.
    if (last + 3 >= kSpreadsheetDigits) cut.push_back(id);
  }
  if (cut.size() < 3) return OkStatus();
  return FailedPrecondition("a spreadsheet has rounded the id {} to {} digits, {}",
                            Quote(std::ranges::min(cut)), kSpreadsheetDigits, kRoundingAdvice);
}

}  // namespace

Shape ShapeOf(std::string_view cell) {
  if (IsDigits(cell)) return Shape::kNumber;
  if (const std::optional<Number> number = ParseNumber(cell)) {
    return IsWhole(*number) ? Shape::kNumber : Shape::kFraction;
  }
  if (IsUuid(cell)) return Shape::kUuid;
  if (Contains(cell, "://")) return Shape::kLink;
  if (cell.size() > 1 && Contains(cell.substr(1), "@")) return Shape::kAddress;
  if (cell.starts_with('@')) return Shape::kHandle;
  return cell.starts_with('#') ? Shape::kTag : Shape::kWord;
}

std::string_view NameOf(Shape shape) {
  constexpr std::array<std::string_view, 9> kNames = {"numbers",   "fractions", "UUIDs",
                                                      "addresses", "links",     "@names",
                                                      "#tags",     "words",     "mixed values"};
  return kNames[static_cast<size_t>(shape)];
}

void ValueSet::Add(std::string_view cell) {
  if (IsMissing(cell) || IsSpreadsheetError(cell)) return;
  ++cells_;
  ++by_shape_[static_cast<size_t>(ShapeOf(cell))];
  values_.insert(WithoutZeroFraction(cell));
}

bool ValueSet::Has(std::string_view cell) const {
  return values_.contains(WithoutZeroFraction(cell));
}

size_t ValueSet::SharedWith(const ValueSet& other) const {
  return std::ranges::count_if(values_, [&](std::string_view value) { return other.Has(value); });
}

Shape ValueSet::shape() const {
  const auto commonest = std::ranges::max_element(by_shape_);
  if (IsNearlyAll(*commonest, cells_)) return static_cast<Shape>(commonest - by_shape_.begin());
  const size_t numbers = by_shape_[static_cast<size_t>(Shape::kNumber)] +
                         by_shape_[static_cast<size_t>(Shape::kFraction)];
  return IsNearlyAll(numbers, cells_) ? Shape::kFraction : Shape::kMixed;
}

bool IsNull(std::string_view id, bool among_names) {
  if (!among_names) return IsMissing(id);
  return IsOneOf(id, {"\\N", "NULL", "null", "NA", "N/A", "n/a", "NaN", "None", "<NA>", "(null)",
                      "<null>", "[NULL]", "undefined"});
}

Status CheckNotRounded(std::string_view id) {
  const size_t letter = id.find_first_of("eE");
  if (letter == std::string_view::npos || !IsDigit(id.front())) return OkStatus();
  const std::optional<Number> number = ParseFloat(id);
  if (!number) return OkStatus();
  const auto written = std::ranges::count_if(id.substr(0, letter), IsDigit);
  const auto whole = written + number->exponent;
  // R writes exact round numbers so, with few digits. Spreadsheets begin at twelve, `%g` keeps six,
  // and a double holds sixteen.
  const bool lost = number->exponent > 0 && (whole >= 12 || written >= 5);
  if (!lost && whole <= 16) return OkStatus();
  return FailedPrecondition("a spreadsheet or the like has rounded the id {}, {}", Quote(id),
                            kRoundingAdvice);
}

StatusOr<IdRules> IdRules::Learn(const ValueSet& ids, Options options) {
  if (!options.is_literal && !options.may_be_exported) KITH_RETURN_IF_ERROR(CheckNotCut(ids));
  IdRules rules;
  rules.options_ = options;
  rules.among_names_ = ids.shape() == Shape::kWord || ids.shape() == Shape::kMixed;
  if (ids.shape() == Shape::kNumber) return rules;
  for (const std::string_view id : ids.values()) {
    rules.known_.emplace(id);
    if (IsComment(id) && !Contains(rules.marks_, id.substr(0, 1))) rules.marks_ += id.front();
  }
  return rules;
}

Status IdRules::Check(std::string_view id, bool quoted) const {
  if (id.size() <= kMaxUserIdBytes && IsDigits(id)) return OkStatus();
  if (!quoted && IsSpreadsheetError(id)) {
    return InvalidArgument("holds the spreadsheet error {}", id);
  }
  if (id.empty()) return InvalidArgument("has no user id");
  if (!options_.is_literal && !(quoted && options_.may_be_exported)) {
    // Earlier releases exported a user called NULL without quotes.
    const bool is_name = among_names_ && (quoted || (options_.may_be_exported && id != "\\N"));
    if (!is_name && IsNull(id, among_names_)) {
      return InvalidArgument("has no user id, only the null {}; --literal-ids makes that a user",
                             Quote(id));
    }
    KITH_RETURN_IF_ERROR(CheckNotRounded(id));
  }
  if (!IsUtf8(id)) {
    return InvalidArgument("has the id {}, which is not UTF-8; name the encoding with --encoding",
                           Quote(id));
  }
  const Status valid = ValidateUserId(id);
  return valid.ok() ? valid : InvalidArgument("is wrong: {}", MessageOf(valid));
}

IdRules::Marked IdRules::Judge(std::string_view first, std::string_view other,
                               bool shape_tells) const {
  // Among numbers it is a row that somebody has commented out.
  if (known_.empty()) return Marked::kComment;
  const bool is_known = known_.contains(ToAbsl(first)) || known_.contains(ToAbsl(other));
  if (!shape_tells && !is_known) return Marked::kComment;
  return Contains(marks_, first.substr(0, 1)) ? Marked::kRow : Marked::kDoubtful;
}

std::optional<std::string> WarnOfSplitUsers(std::span<const std::string> users) {
  std::map<int64_t, std::vector<std::string_view>> spellings;
  for (const std::string& user : users) {
    const std::optional<Number> number = ParseFloat(user);
    if (!number || !IsWhole(*number)) continue;
    if (const auto value = ToMillis(*number, TimeUnit::kMillis)) spellings[*value].push_back(user);
  }
  if (spellings.empty()) return std::nullopt;
  for (const std::string& user : users) {
    const auto found = spellings.find(ParseInteger<int64_t>(user).value_or(-1));
    if (found != spellings.end()) found->second.insert(found->second.begin(), user);
  }
  std::erase_if(spellings, [](const auto& number) { return number.second.size() < 2; });
  if (spellings.empty()) return std::nullopt;
  std::vector<std::string> named;
  for (const auto& [value, ids] : spellings) {
    if (named.size() < kMaxSplitUsersNamed)
      named.push_back(fmt::format("{} and {}", ids[0], ids[1]));
  }
  return fmt::format(
      "ids stay as written, so each of {} number{} that are written in two ways makes two users: "
      "{}",
      spellings.size(), spellings.size() > 1 ? "s" : "", fmt::join(named, ", "));
}

}  // namespace kith::graphfile
