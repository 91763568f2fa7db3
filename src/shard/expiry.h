// Request rows start with the time after which the store may drop them.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace kith {

std::string WithExpiry(std::string_view value, int64_t now_millis);
std::string_view WithoutExpiry(std::string_view value);

// For any key of a shard's store.
bool ExpiredRow(std::string_view key, std::string_view value, int64_t now_millis);

}  // namespace kith
