#include "roles/manager/usage.h"

#include "base/check.h"

namespace kith {

void Usage::CountUsers(GroupId group, ShardId master, int change) {
  auto& users = groups_[group].users;
  users[master] += change;
  if (users[master] == 0) users.erase(master);
}

void Usage::AddLoad(GroupId group, ShardId shard, double load) {
  groups_[group].load += load;
  shard_loads_[shard] += load;
}

void Usage::Fade(double share) {
  for (Group& group : groups_) group.load *= share;
  for (auto& [shard, load] : shard_loads_) load *= share;
}

double Usage::ShareOf(ShardId shard) const {
  double total = 0;
  for (const auto& [other, load] : shard_loads_) total += load;
  const auto found = shard_loads_.find(shard);
  return found == shard_loads_.end() || total == 0 ? 0 : found->second / total;
}

std::vector<ShardId> Usage::PresentHomes() const {
  std::vector<ShardId> homes;
  homes.reserve(groups_.size());
  for (const Group& group : groups_) {
    const auto most =
        std::max_element(group.users.begin(), group.users.end(),
                         [](const auto& a, const auto& b) { return a.second < b.second; });
    homes.push_back(most == group.users.end() ? kAnyShard : most->first);
  }
  return homes;
}

std::vector<ShardId> Usage::NextHomes(std::span<const placement::WeightedShard> shards,
                                      std::span<const ShardId> homes, double threshold) const {
  // Each user counts as one call, so that a quiet cluster is balanced by size, and a few stray
  // calls move nothing. An empty group has the weight of the first user that it will get.
  std::vector<double> loads;
  loads.reserve(groups_.size());
  for (const Group& group : groups_) {
    int64_t users = 0;
    for (const auto& [shard, count] : group.users) users += count;
    loads.push_back(group.load + static_cast<double>(std::max<int64_t>(users, 1)));
  }
  StatusOr<std::vector<ShardId>> next = placement::AssignGroups(loads, shards, homes, threshold);
  KITH_CHECK(next.ok());
  return *std::move(next);
}

}  // namespace kith
