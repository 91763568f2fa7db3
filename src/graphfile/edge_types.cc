#include "graphfile/edge_types.h"

#include <vector>

#include <fmt/ranges.h>

#include "base/ids.h"
#include "graphfile/text.h"

namespace kith::graphfile {
namespace {

constexpr size_t kMaxTypeValues = 20;

}  // namespace

// FOLLOWS and follow both mean follows.
bool EdgeTypes::IsDefault(std::string_view value) const {
  const std::string wanted = Lower(settings_.default_type);
  return !wanted.empty() && Singular(Lower(value)) == Singular(wanted);
}

void EdgeTypes::Foresee(std::string_view value) {
  if (!took_another_ && IsDefault(value)) selects_default_ = true;
}

StatusOr<std::optional<std::string_view>> EdgeTypes::Choose(std::string_view value, bool declared) {
  using Type = std::optional<std::string_view>;
  if (const auto known = rows_by_value_.find(value); known != rows_by_value_.end()) {
    ++known->second;
  } else if (rows_by_value_.size() < kMaxTypeValues) {
    rows_by_value_.emplace(value, 1);
  }
  const bool has_default = !settings_.default_type.empty();
  if (!settings_.types.empty()) {
    const auto listed = settings_.types.find(Lower(value));
    if (listed == settings_.types.end()) {
      ++skipped_;
      return Type();
    }
    return Type(listed->second.empty() && !has_default ? listed->first : listed->second);
  }
  if (!has_default) return Type(type_ = Lower(value));

  const bool is_default = IsDefault(value);
  if (!is_default && selects_default_) {
    ++skipped_;
    return Type();
  }
  if (took_another_ && (is_default || (declared && rows_by_value_.size() > 1))) {
    return FailedPrecondition(
        "its edges have several types, {}; list those to take with --types, each as VALUE or "
        "VALUE=TYPE",
        ListValues());
  }
  (is_default ? selects_default_ : took_another_) = true;
  return Type("");
}

std::string EdgeTypes::ListValues() const {
  std::vector<std::string> values;
  values.reserve(rows_by_value_.size());
  for (const auto& [value, rows] : rows_by_value_) values.push_back(Quote(value));
  return fmt::format("{}{}", fmt::join(values, ", "),
                     values.size() == kMaxTypeValues ? " and perhaps more" : "");
}

std::optional<std::string> EdgeTypes::Warning() const {
  if (skipped_ > 0) {
    return fmt::format("the type column has {} value{}, {}; {} rows were skipped for not being {}",
                       rows_by_value_.size(), rows_by_value_.size() > 1 ? "s" : "", ListValues(),
                       skipped_,
                       selects_default_ && settings_.types.empty()
                           ? Quote(settings_.default_type) + ", and --types takes others"
                           : "among --types");
  }
  if (!took_another_ || rows_by_value_.size() < 2) return std::nullopt;
  return fmt::format("the type column has {} values, {}, and all are taken as {}; --types selects",
                     rows_by_value_.size(), ListValues(), Quote(settings_.default_type));
}

}  // namespace kith::graphfile
