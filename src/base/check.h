// Invariant checks. They stay on in optimised builds and are never used for bad input.
#pragma once

namespace kith {

[[noreturn]] void CheckFailed(const char* condition, const char* file, int line);

}  // namespace kith

#define KITH_CHECK(condition)                  \
  (__builtin_expect(!!(condition), 1) ? void() \
                                      : ::kith::CheckFailed(#condition, __FILE__, __LINE__))
