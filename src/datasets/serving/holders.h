// Questions about the datasets of a cluster, and where their chunks belong. Pure.
#pragma once

#include <string_view>

#include "absl/container/btree_map.h"
#include "cluster/entry.h"

namespace kith {

// Each of these gives null if there is no such thing. A version that was rolled back is never
// found.
const wire::Dataset* FindDataset(const wire::Cluster& cluster, std::string_view name);
const wire::DatasetVersion* FindVersion(const wire::Dataset& dataset, uint64_t number);
struct FoundVersion {
  const wire::Dataset* dataset = nullptr;
  const wire::DatasetVersion* version = nullptr;
};
FoundVersion FindVersionById(const wire::Cluster& cluster, uint64_t id);

Status NoSuchDataset(std::string_view name);
Status NoSuchVersion(std::string_view name, uint64_t number);
Status PushDiscarded();

// The K+1 shards that should hold a chunk, or as many as there are, in two zones if possible. A
// push passes over shards that are down. Afterwards they count, so that a short failure moves
// nothing.
ShardList TargetsOf(const wire::Cluster& cluster, const wire::DatasetVersion& version,
                    uint32_t partition);
ShardList LiveHoldersOf(const wire::Cluster& cluster, const wire::DatasetVersion& version,
                        uint32_t partition);
// The targets that are up and are not yet listed as holders.
ShardList AwaitedHoldersOf(const wire::Cluster& cluster, const wire::DatasetVersion& version,
                           uint32_t partition);

// Counts the copies, on shards that are up, of the partition that has fewest.
size_t FewestCopies(const wire::Cluster& cluster, const wire::DatasetVersion& version);
// ChunksToMove counts the copies that shards can and should still fetch, and ChunksByShard those
// that each shard holds. Both leave out pushes, whose chunks can be sent again.
size_t ChunksToMove(const wire::Cluster& cluster);
absl::btree_map<ShardId, uint32_t> ChunksByShard(const wire::Cluster& cluster);

// Visits the versions that have chunks.
template <typename Visit>
void ForEachVersion(const wire::Cluster& cluster, Visit visit) {
  for (const wire::Dataset& dataset : cluster.datasets()) {
    for (const wire::DatasetVersion& version : dataset.versions()) {
      if (version.state() != wire::DatasetVersion::ROLLED_BACK) visit(version);
    }
  }
}

inline uint32_t PartitionsOf(const wire::DatasetVersion& version) { return version.holders_size(); }

}  // namespace kith
