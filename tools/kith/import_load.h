// The quick way into an empty cluster: place everyone first, then write each copy once.
#pragma once

#include <optional>

#include "placement/planner.h"
#include "tools/kith/connection.h"
#include "tools/kith/import_set.h"
#include "tools/kith/load_job.h"

namespace kith::command {

// If the cluster is empty, places the set's users as `kith plan` would, and writes them and the
// plain edges. Empty, with nothing written, if it cannot be done that way. A usage error for a
// policy whose plan the cluster would not keep.
StatusOr<std::optional<LoadSummary>> LoadIntoEmptyCluster(const Connection& connection,
                                                          const ImportSet& set,
                                                          const LoadChoices& choices);

}  // namespace kith::command
