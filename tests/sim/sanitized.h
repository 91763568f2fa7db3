#pragma once

namespace kith::sim {

// A simulated cluster runs tens of times slower under the sanitizers, so tests take fewer seeds.
#ifdef __SANITIZE_ADDRESS__
inline constexpr bool kSanitized = true;
#else
inline constexpr bool kSanitized = false;
#endif

}  // namespace kith::sim
