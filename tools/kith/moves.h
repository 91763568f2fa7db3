// What the commands that start moves, or wait for them, share.
#pragma once

#include <functional>
#include <optional>

#include "tools/kith/connection.h"
#include "tools/kith/report.h"

namespace kith::command {

Parameter DryRunParameter();
// That, --rate, --no-wait and --cancel.
Parameters MoveParameters();

// Asks until `finished` says so or fails. It outlasts a failover, but not a cluster that has been
// out of reach from the start, or for kDefaultTimeout. DeadlineExceeded after `patience`.
Status Poll(std::optional<Millis> patience, const std::function<StatusOr<bool>()>& finished);

// Shows progress until the shard is drained.
Status AwaitDrain(const Arguments& arguments, const Connection& connection, uint32_t shard);

// Shows progress until no move is pending, and none is held back by a shard that is down. Without
// --timeout, such a shard is given kDefaultTimeout to return. `resume`, unless null, starts the
// moves again after a fault that may have made the leader forget some.
Status AwaitMoves(const Arguments& arguments, const Connection& connection,
                  std::function<Status()> resume);

StatusOr<Report> CancelMoves(const Arguments& arguments);

}  // namespace kith::command
