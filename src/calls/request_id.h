// How a repeat of a write is recognised, and for how long.
#pragma once

#include <chrono>
#include <cstdint>

#include "base/limits.h"
#include "kith/v1/stream.pb.h"

namespace kith {

// A front end gives up on a write after this long, whatever its deadline.
inline constexpr std::chrono::minutes kMaxWriteTime{5};
// Outcomes are kept for this long, since a repeat may come at the very end of the window.
inline constexpr std::chrono::minutes kRequestIdLife = kRequestIdWindow + kMaxWriteTime;

// Equal for repeats of a request, whatever the order of their maps, and never 0. It is stored.
uint64_t FingerprintOf(const v1::Request& request);

}  // namespace kith
