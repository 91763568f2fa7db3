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

// Shows progress until the shard is drained or, with none, until no move is pending.
Status AwaitMoves(const Arguments& arguments, const Connection& connection,
                  std::optional<uint32_t> drained);

StatusOr<Report> CancelMoves(const Arguments& arguments);

}  // namespace kith::command
