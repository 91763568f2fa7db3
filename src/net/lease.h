#pragma once

#include "base/executor.h"

namespace kith {

inline constexpr Duration kHeartbeatPeriod = std::chrono::milliseconds(200);
// How long a peer's echo of a frame shows that the two are in touch. See Circuits::IsFresh.
inline constexpr Duration kLease = std::chrono::milliseconds(1500);
// What a new master waits beyond that, for clocks that run at slightly different rates.
inline constexpr Duration kLeaseMargin = std::chrono::milliseconds(100);

}  // namespace kith
