// The flags that the commands which start moves share.
#pragma once

#include <optional>

#include "base/executor.h"
#include "tools/kith/arguments.h"
#include "tools/kith/report.h"

namespace kith::command {

Parameter DryRunParameter();
// --dry-run, --rate, --no-wait and --cancel.
Parameters MoveParameters();

// Tells the operator that the wait may be interrupted. Returns its limit: --timeout, if given.
std::optional<Duration> AnnounceWait(const Arguments& arguments);

// What such a command does under --cancel.
StatusOr<Report> CancelMoves(const Arguments& arguments);

}  // namespace kith::command
