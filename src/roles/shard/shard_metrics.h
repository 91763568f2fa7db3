#pragma once

#include "base/metrics.h"
#include "graph/reader.h"

namespace kith {

// Adds the metrics of a shard's queries, replication and disk. It takes time in proportion to the
// shards.
void ReportShard(const QueryCounts& counts, const wire::Cluster& cluster, const GroupCommit& disk,
                 const Circuits& circuits, Metrics& metrics);

}  // namespace kith
