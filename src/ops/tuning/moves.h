// Waits for the moves of a drain, a rebalance or a refinement. They go on if the wait is
// interrupted. Each wait ends with DeadlineExceeded after `patience`, if that is set.
#pragma once

#include <functional>
#include <optional>

#include "ops/caller.h"
#include "ops/observer.h"

namespace kith::ops {

// Waits until the shard is drained. Aborted if it stops being drained before then.
Status AwaitDrain(const Caller& caller, Observer& observer, std::optional<Duration> patience,
                  uint32_t shard);

// Waits until no planned move is pending, and none is held back by a shard that is down. Without
// `patience`, such a shard is given kMaxOutage to return. `resume`, unless null, starts the
// moves again after a fault that may have made the leader forget some.
Status AwaitMoves(const Caller& caller, Observer& observer, std::optional<Duration> patience,
                  std::function<Status()> resume);

}  // namespace kith::ops
