// Request rows and retired rows start with the time after which they count for nothing.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace kith {

std::string WithExpiry(std::string_view value, int64_t now_millis);
std::string_view WithoutExpiry(std::string_view value);
// A value too short to hold a time has expired.
bool HasExpired(std::string_view value, int64_t now_millis);

}  // namespace kith
