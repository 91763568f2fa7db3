#pragma once

#include <map>
#include <string>

#include "base/status.h"

namespace kith::kithd {

// Values are as they would be typed on a command line; an array's are joined by commas.
using TomlTable = std::map<std::string, std::string>;
// A file's tables, by name. The keys at the top of the file are under "".
using TomlFile = std::map<std::string, TomlTable>;

// FailedPrecondition, with the file and the line, unless it is TOML with strings, numbers, booleans
// and arrays of those, in tables one deep.
StatusOr<TomlFile> ReadTomlFile(const std::string& path);

}  // namespace kith::kithd
