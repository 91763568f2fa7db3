#pragma once

#include "base/executor.h"

namespace kith {

inline constexpr Duration kHeartbeatPeriod = std::chrono::milliseconds(200);
// See Links::IsFresh.
inline constexpr Duration kLease = std::chrono::milliseconds(1500);

}  // namespace kith
