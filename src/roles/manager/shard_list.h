// Questions about, and changes to, a cluster's list of shards. Pure.
#pragma once

#include "cluster/entry.h"

namespace kith {

// Null if there is no such shard.
wire::ShardInfo* FindMutable(wire::Cluster& cluster, ShardId id);
size_t CountOf(const wire::Cluster& cluster, wire::ShardInfo::Membership membership);
// Counts the shards that have not been removed.
size_t Members(const wire::Cluster& cluster);
void MarkRemoved(wire::Cluster& cluster, wire::ShardInfo& shard);

}  // namespace kith
