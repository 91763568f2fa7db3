#pragma once

#include <functional>
#include <optional>

#include "ops/caller.h"

namespace kith::ops {

// How long a job waits for a cluster, or a shard, that has gone out of reach.
inline constexpr Duration kMaxOutage = std::chrono::seconds(30);

// Asks until `finished` says so or fails. It outlasts a failover, but not a cluster that has been
// out of reach from the start, or for kMaxOutage. DeadlineExceeded after `patience`.
Status Poll(const Caller& caller, std::optional<Duration> patience,
            const std::function<StatusOr<bool>()>& finished);

}  // namespace kith::ops
