// Just enough JSON for records. Numbers keep their digits, so that long ids stay exact.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "base/status.h"

namespace kith::graphfile {

struct JsonValue {
  enum class Type { kNull, kBoolean, kNumber, kString, kArray, kObject };

  Type type = Type::kNull;
  std::string key;                  // Its name within the object that holds it.
  std::string text;                 // A string's contents; a number or a boolean as written.
  std::vector<JsonValue> children;  // The elements of an array, or the members of an object.
};

// InvalidArgument, safe to print, unless `text` is one JSON value no larger than a record can be.
StatusOr<JsonValue> ParseJson(std::string_view text);

}  // namespace kith::graphfile
