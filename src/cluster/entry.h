// Questions about a directory entry and about the cluster.
#pragma once

#include <algorithm>

#include <absl/container/inlined_vector.h>

#include "base/ids.h"
#include "calls/errors.h"
#include "kith/internal/directory.pb.h"

namespace kith {

// What a new disk asks to join as, if it has no preference.
inline constexpr ShardId kAnyShard = UINT32_MAX;

using ShardList = absl::InlinedVector<ShardId, 8>;

template <typename Shards>
bool Contains(const Shards& shards, ShardId shard) {
  return std::find(shards.begin(), shards.end(), shard) != shards.end();
}

// Every shard that should hold a copy: the master, the guards, those joining, the other replicas.
ShardList HoldersOf(const wire::Entry& entry);
// The shards that hold every acknowledged write, in order of succession.
ShardList MasterAndGuardsOf(const wire::Entry& entry);
bool Holds(const wire::Entry& entry, ShardId shard);
// Whether the master sends `shard` each write before acknowledging it.
bool IsGuardOrJoining(const wire::Entry& entry, ShardId shard);
// Whether the entry relies on a copy that the shard had before its disk lost writes. `life` is the
// shard's ShardInfo.life.
bool IsVoid(const wire::Entry& entry, ShardId shard, uint64_t life);

// A load begins in an empty cluster, and no other user is made until it is closed. So while it is
// open, every user is part of it, and counts as absent for all calls but those that fill it.
bool IsLoadOpen(const wire::Cluster& cluster);
// Whether `load`, an Entry.load, is open, discarded, or later than the cluster knows.
bool IsUnfinishedLoad(const wire::Cluster& cluster, uint64_t load);

// Null if there is no such shard.
const wire::ShardInfo* FindShard(const wire::Cluster& cluster, ShardId shard);
// The shard that has this disk, or null.
const wire::ShardInfo* FindShardByDisk(const wire::Cluster& cluster, uint64_t disk);
bool IsRemoved(const wire::ShardInfo& shard);
// A shard that never existed counts as removed.
bool IsRemoved(const wire::Cluster& cluster, ShardId shard);
// A shard is live if it is neither down nor removed.
bool IsLive(const wire::ShardInfo& shard);
bool IsLive(const wire::Cluster& cluster, ShardId shard);

// The Social Hash group that the user was given, or else one by a hash of its id.
uint32_t GroupOf(const wire::Entry& entry, const wire::Cluster& cluster);

v1::LocateResponse Describe(const wire::Entry& entry, const wire::Cluster& cluster);

// The refusal of a disk that belongs to another cluster.
Status ForeignDisk(const std::string& disks_cluster, const std::string& this_cluster);

}  // namespace kith
