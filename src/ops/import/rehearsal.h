// The part of a dry run that foresees which rows the cluster would refuse.
#pragma once

#include "ops/caller.h"
#include "ops/import/import_set.h"

namespace kith::ops {

// Rejects the rows of `set` that WriteImport would, and writes nothing: an object whose id another
// has, an association to an object that will not exist, and an edge past its user's limit. A null
// `cluster` stands for an empty one.
Status Rehearse(const Caller* cluster, ImportSet& set);

}  // namespace kith::ops
