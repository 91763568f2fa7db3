#pragma once

#include "tools/kith/connection.h"
#include "tools/kith/import_set.h"

namespace kith::command {

// If the cluster is empty, places the set's users as `kith plan` would, and writes them and the
// plain edges, each copy once. False, with nothing written, if it cannot be done that way.
StatusOr<bool> LoadIntoEmptyCluster(const Connection& connection, const ImportSet& set);

}  // namespace kith::command
