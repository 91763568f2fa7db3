#pragma once

#include "tools/kith/connection.h"

namespace kith::command {

// Waits for the cluster to settle, and gives each lone half of an edge its twin again, or removes
// it if the object at its far end is gone. Returns how many it has mended.
StatusOr<uint64_t> MendLoneHalves(const Connection& connection);

}  // namespace kith::command
