// The bytes that a like and an increment cost, for an author that is copied on every shard and for
// one that has only its guards.
#pragma once

#include <cstdint>

#include "bench/harness/medians.h"
#include "bench/systems/systems.h"

namespace kith::bench {

struct WriteCostOptions {
  uint32_t calls = 1000;  // The writes in one run. Each like comes from another user.
  uint32_t in_flight = 16;
  uint32_t small_bytes = 140;
  uint32_t large_bytes = 100'000;
  uint32_t repeat = kDefaultRepeats;
};

// Starts a cluster. FailedPrecondition if placement does not keep the authors' copies as described.
StatusOr<Report> MeasureWriteCosts(const SystemOptions& servers, const WriteCostOptions& options);

}  // namespace kith::bench
