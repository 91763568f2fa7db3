#include "roles/manager/shard_list.h"

namespace kith {

using wire::ShardInfo;

ShardInfo* FindMutable(wire::Cluster& cluster, ShardId id) {
  auto& shards = *cluster.mutable_shards();
  const auto found = std::ranges::find(shards, id, &ShardInfo::id);
  return found == shards.end() ? nullptr : &*found;
}

size_t CountOf(const wire::Cluster& cluster, ShardInfo::Membership membership) {
  return std::ranges::count(cluster.shards(), membership, &ShardInfo::membership);
}

size_t Members(const wire::Cluster& cluster) {
  return cluster.shards_size() - CountOf(cluster, ShardInfo::REMOVED);
}

void MarkRemoved(wire::Cluster& cluster, ShardInfo& shard) {
  // Its users went to whichever guard was next, which leaves the others uneven.
  if (shard.down()) cluster.set_rebalancing(true);
  shard.set_down(true);
  shard.set_membership(ShardInfo::REMOVED);
}

}  // namespace kith
