#include "cluster/entry.h"

#include "placement/social_hash.h"

namespace kith {

ShardList MasterAndGuardsOf(const wire::Entry& entry) {
  ShardList shards = {entry.master()};
  shards.insert(shards.end(), entry.guards().begin(), entry.guards().end());
  return shards;
}

ShardList HoldersOf(const wire::Entry& entry) {
  if (entry.erased()) return {};
  ShardList shards = MasterAndGuardsOf(entry);
  shards.insert(shards.end(), entry.joining().begin(), entry.joining().end());
  shards.insert(shards.end(), entry.replicas().begin(), entry.replicas().end());
  return shards;
}

bool Holds(const wire::Entry& entry, ShardId shard) {
  return !entry.erased() && (entry.master() == shard || IsGuardOrJoining(entry, shard) ||
                             Contains(entry.replicas(), shard));
}

bool IsGuardOrJoining(const wire::Entry& entry, ShardId shard) {
  return Contains(entry.guards(), shard) || Contains(entry.joining(), shard);
}

bool IsVoid(const wire::Entry& entry, ShardId shard, uint64_t life) {
  return entry.version() < life && (entry.master() == shard || IsGuardOrJoining(entry, shard));
}

bool IsUnfinishedLoad(const wire::Cluster& cluster, uint64_t load) {
  return load > cluster.closed_load() ||
         (load != 0 && load == cluster.last_load() && cluster.load_discarded());
}

bool IsLoadOpen(const wire::Cluster& cluster) {
  return cluster.last_load() > cluster.closed_load();
}

const wire::ShardInfo* FindShard(const wire::Cluster& cluster, ShardId shard) {
  const auto& shards = cluster.shards();  // They are sorted by id.
  const auto found = std::partition_point(
      shards.begin(), shards.end(), [&](const wire::ShardInfo& info) { return info.id() < shard; });
  return found != shards.end() && found->id() == shard ? &*found : nullptr;
}

const wire::ShardInfo* FindShardByDisk(const wire::Cluster& cluster, uint64_t disk) {
  const auto found = std::ranges::find(cluster.shards(), disk, &wire::ShardInfo::disk);
  return found == cluster.shards().end() ? nullptr : &*found;
}

bool IsRemoved(const wire::ShardInfo& shard) {
  return shard.membership() == wire::ShardInfo::REMOVED;
}

bool IsRemoved(const wire::Cluster& cluster, ShardId shard) {
  const wire::ShardInfo* info = FindShard(cluster, shard);
  return info == nullptr || IsRemoved(*info);
}

bool IsLive(const wire::ShardInfo& shard) { return !shard.down() && !IsRemoved(shard); }

bool IsLive(const wire::Cluster& cluster, ShardId shard) {
  const wire::ShardInfo* info = FindShard(cluster, shard);
  return info != nullptr && IsLive(*info);
}

uint32_t GroupOf(const wire::Entry& entry, const wire::Cluster& cluster) {
  if (entry.has_group()) return entry.group();
  return placement::DefaultGroup(StableHash(entry.user()), cluster.settings().groups());
}

v1::LocateResponse Describe(const wire::Entry& entry, const wire::Cluster& cluster) {
  v1::LocateResponse placement;
  placement.set_master(entry.master());
  *placement.mutable_guards() = entry.guards();
  ShardList holders = HoldersOf(entry);
  std::sort(holders.begin() + 1, holders.end());
  placement.mutable_replicas()->Add(holders.begin() + 1, holders.end());
  placement.set_epoch(entry.epoch());
  placement.set_group(GroupOf(entry, cluster));
  return placement;
}

Status ForeignDisk(const std::string& disks_cluster, const std::string& this_cluster) {
  return FailedPrecondition(
      "it belongs to cluster {}, and the metadata store has cluster {}. If the store has lost its "
      "data, start the managers with --recover",
      Printable(disks_cluster), this_cluster);
}

}  // namespace kith
