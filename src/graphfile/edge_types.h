// Decides which rows are taken, and as what type, where a column says what each edge is.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "base/status.h"
#include "graphfile/settings.h"

namespace kith::graphfile {

// With --types, the values listed are taken. Otherwise, if a value is the name of --type, only that
// is. One object serves all the parts of a graph.
class EdgeTypes {
 public:
  explicit EdgeTypes(const Settings& settings) : settings_(settings) {}

  // Shows a value of the sample, before any of its rows is read.
  void Foresee(std::string_view value);

  // The type of a row: empty for the default, and nothing if the row is to be skipped. The view
  // lasts until the next call. An error, naming --types, if rows have been taken that should
  // perhaps not have been. Values that are `declared` to be types are never merged without being
  // asked.
  StatusOr<std::optional<std::string_view>> Choose(std::string_view value, bool declared);

  // Names the values and what became of them, unless there was nothing to decide.
  std::optional<std::string> Warning() const;

 private:
  bool IsDefault(std::string_view value) const;
  std::string ListValues() const;

  const Settings& settings_;
  bool selects_default_ = false;
  bool took_another_ = false;
  std::map<std::string, uint64_t, std::less<>> rows_by_value_;  // At most kMaxTypeValues.
  uint64_t skipped_ = 0;
  std::string type_;
};

}  // namespace kith::graphfile
