// A user with very many followers against one with few: reading, moving and deleting it.
#pragma once

#include <cstdint>

#include "bench/systems/systems.h"

namespace kith::bench {

struct FollowersOptions {
  uint32_t many = 1'000'000;
  uint32_t few = 100;
  uint32_t calls = 20'000;  // The calls that each figure is measured over.
  bool hashed = false;      // See KithPolicy::kHash.
};

// Starts a `kithd dev`. It checks every answer, and fails with DataLoss if one is wrong.
StatusOr<Report> MeasureFollowers(SystemOptions servers, const FollowersOptions& options);

}  // namespace kith::bench
