// Values as JSON for scripts, and the reading of what another of Kith's programs has printed.
#pragma once

#include <map>
#include <string>

#include "base/status.h"
#include "report/value.h"

namespace kith::report {

// One line, without its newline. A string that is not UTF-8 becomes {"base64": "..."}, and NaN
// becomes null.
std::string ToJson(const Record& record);

// The values in a JSON object, as text, by their paths such as "/processes/0/pid".
StatusOr<std::map<std::string, std::string>> FlattenJson(const std::string& text);

}  // namespace kith::report
