#pragma once

#include "ops/load_job.h"
#include "ops/tables/table_set.h"

namespace kith::ops {

// Fills an empty cluster in one load, and returns its summary. To any other it adds what is
// missing, call by call, and enters the rows that it refuses in the set's ledger. Either may be
// interrupted and run again.
StatusOr<std::optional<LoadSummary>> WriteTables(const Caller& caller, Observer& observer,
                                                 TableSet& set, const LoadChoices& choices);

}  // namespace kith::ops
