#include "datasets/serving/holders.h"

#include <algorithm>

#include "placement/rendezvous.h"

namespace kith {

const wire::Dataset* FindDataset(const wire::Cluster& cluster, std::string_view name) {
  const auto found = std::ranges::find(cluster.datasets(), name, &wire::Dataset::name);
  return found == cluster.datasets().end() ? nullptr : &*found;
}

const wire::DatasetVersion* FindVersion(const wire::Dataset& dataset, uint64_t number) {
  const auto found = std::ranges::find(dataset.versions(), number, &wire::DatasetVersion::number);
  const bool exists =
      found != dataset.versions().end() && found->state() != wire::DatasetVersion::ROLLED_BACK;
  return exists ? &*found : nullptr;
}

FoundVersion FindVersionById(const wire::Cluster& cluster, uint64_t id) {
  for (const wire::Dataset& dataset : cluster.datasets()) {
    for (const wire::DatasetVersion& version : dataset.versions()) {
      if (version.id() == id && version.state() != wire::DatasetVersion::ROLLED_BACK)
        return {&dataset, &version};
    }
  }
  return {};
}

Status NoSuchDataset(std::string_view name) {
  return Because(v1::Error::NO_SUCH_DATASET, NotFound("no such dataset {}", Quote(name)));
}

Status NoSuchVersion(std::string_view name, uint64_t number) {
  if (number == 0)
    return Because(v1::Error::NO_SUCH_VERSION,
                   NotFound("no version of dataset {} is live yet", Quote(name)));
  return Because(v1::Error::NO_SUCH_VERSION,
                 NotFound("dataset {} keeps no version {}", Quote(name), number));
}

Status PushDiscarded() {
  return Because(v1::Error::PUSH_DISCARDED,
                 Aborted("the push has been discarded, by another push or by a drop"));
}

ShardList TargetsOf(const wire::Cluster& cluster, const wire::DatasetVersion& version,
                    uint32_t partition) {
  const bool is_push = version.state() == wire::DatasetVersion::PUSHING;
  ShardList targets;
  const auto choose = [&](const std::string* outside_zone) {
    placement::Rendezvous choice((version.id() << 16) + partition);
    const wire::ShardInfo* best = nullptr;
    for (const wire::ShardInfo& shard : cluster.shards()) {
      if (shard.membership() != wire::ShardInfo::ACTIVE || (is_push && shard.down())) continue;
      if (Contains(targets, shard.id()) ||
          (outside_zone != nullptr && shard.zone() == *outside_zone))
        continue;
      if (choice.Offer(shard.id(), shard.weight())) best = &shard;
    }
    return best;
  };
  while (targets.size() <= cluster.settings().replicas()) {
    const wire::ShardInfo* next =
        targets.size() == 1 ? choose(&FindShard(cluster, targets[0])->zone()) : nullptr;
    if (next == nullptr) next = choose(nullptr);
    if (next == nullptr) break;
    targets.push_back(next->id());
  }
  return targets;
}

ShardList LiveHoldersOf(const wire::Cluster& cluster, const wire::DatasetVersion& version,
                        uint32_t partition) {
  ShardList live;
  for (const ShardId shard : version.holders(partition).shards()) {
    if (IsLive(cluster, shard)) live.push_back(shard);
  }
  return live;
}

ShardList AwaitedHoldersOf(const wire::Cluster& cluster, const wire::DatasetVersion& version,
                           uint32_t partition) {
  ShardList awaited;
  for (const ShardId shard : TargetsOf(cluster, version, partition)) {
    if (IsLive(cluster, shard) && !Contains(version.holders(partition).shards(), shard))
      awaited.push_back(shard);
  }
  return awaited;
}

size_t FewestCopies(const wire::Cluster& cluster, const wire::DatasetVersion& version) {
  size_t fewest = version.holders().empty() ? 0 : SIZE_MAX;
  for (uint32_t partition = 0; partition < PartitionsOf(version); ++partition) {
    fewest = std::min(fewest, LiveHoldersOf(cluster, version, partition).size());
  }
  return fewest;
}

size_t ChunksToMove(const wire::Cluster& cluster) {
  size_t chunks = 0;
  ForEachVersion(cluster, [&](const wire::DatasetVersion& version) {
    if (version.state() == wire::DatasetVersion::PUSHING) return;
    for (uint32_t partition = 0; partition < PartitionsOf(version); ++partition) {
      if (LiveHoldersOf(cluster, version, partition).empty()) continue;
      chunks += AwaitedHoldersOf(cluster, version, partition).size();
    }
  });
  return chunks;
}

absl::btree_map<ShardId, uint32_t> ChunksByShard(const wire::Cluster& cluster) {
  absl::btree_map<ShardId, uint32_t> chunks;
  ForEachVersion(cluster, [&](const wire::DatasetVersion& version) {
    if (version.state() == wire::DatasetVersion::PUSHING) return;
    for (const auto& holders : version.holders()) {
      for (const ShardId shard : holders.shards()) ++chunks[shard];
    }
  });
  return chunks;
}

}  // namespace kith
