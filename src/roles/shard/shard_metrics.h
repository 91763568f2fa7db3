#pragma once

#include "base/metrics.h"
#include "graph/context.h"

namespace kith {

// A shard's queries, cache and replication. It takes time in proportion to the shards.
void ReportShard(const ShardContext& context, const Links& links, Metrics& metrics);

}  // namespace kith
