#include "roles/shard/probation.h"

namespace kith {
namespace {

constexpr size_t kNeighbours = 2;
// After this, the consent of all other shards will do. The leader may know of more of them.
constexpr Duration kWaitForLeader = std::chrono::seconds(1);
// Longer than a peer takes to dial again. Known users must be served without a manager.
constexpr Duration kLongestProbation = std::chrono::seconds(10);

}  // namespace

std::vector<ShardId> Probation::Neighbours(const wire::Cluster& cluster) const {
  std::vector<ShardId> others;
  for (const wire::ShardInfo& shard : cluster.shards()) {
    if (IsLive(shard) && shard.id() != self_) others.push_back(shard.id());
  }
  std::ranges::rotate(others, std::ranges::upper_bound(others, self_));
  others.resize(std::min(others.size(), kNeighbours));
  return others;
}

bool Probation::Review(const wire::Cluster& cluster, Instant now) {
  if (!began_) return false;
  const auto consents = [&](ShardId shard) {
    return shard == self_ || consenting_.contains(shard);
  };
  const bool is_cleared_by_leader =
      is_listed_ &&
      (cluster.settings().replicas() > 0 || std::ranges::all_of(Neighbours(cluster), consents));
  const bool is_cleared_by_all = now >= *began_ + kWaitForLeader &&
                                 std::ranges::all_of(cluster.shards(), [&](const auto& shard) {
                                   return IsRemoved(shard) || consents(shard.id());
                                 });
  return is_over_ = is_cleared_by_leader || is_cleared_by_all || now >= *began_ + kLongestProbation;
}

}  // namespace kith
