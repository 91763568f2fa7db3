#pragma once

#include <string>
#include <vector>

#include "ops/tables/mapping.h"

namespace kith::command {

// Reads a TOML file of mappings. Its files are named relative to its own folder. A key that means
// nothing is an error, since a misspelt one would lose a column without a word.
StatusOr<std::vector<ops::TableMapping>> ReadTableMapping(const std::string& path);

// The name of the mapping's section: "users".
std::string_view SectionOf(ops::TableMapping::Kind kind);

}  // namespace kith::command
