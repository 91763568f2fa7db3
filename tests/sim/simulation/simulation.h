// One seeded run of a whole cluster under load and faults. docs/testing.md lists what is checked.
#pragma once

#include <cstdint>

#include "base/status.h"
#include "sim/simulation/nemesis.h"

namespace kith::sim {

struct Outcome {
  // The first promise that was broken.
  Status status;
  // See Scheduler::trace.
  uint64_t trace = 0;
};

// The seed decides the cluster's shape and limits, the calls, the faults and all timing. Adds what
// happened to `tally`.
Outcome Simulate(uint64_t seed, Tally& tally);

}  // namespace kith::sim
