// The quick way into an empty cluster: place everyone first, then write each copy once.
#pragma once

#include <optional>

#include "ops/import/import_set.h"
#include "ops/load_job.h"

namespace kith::ops {

// If the cluster is empty, places the set's users as `kith plan` would, and writes them and the
// plain edges. Empty, with nothing written, if it cannot be done that way. Fails as RunLoad does.
StatusOr<std::optional<LoadSummary>> LoadIntoEmptyCluster(const Caller& caller, Observer& observer,
                                                          const ImportSet& set,
                                                          const LoadChoices& choices);

}  // namespace kith::ops
