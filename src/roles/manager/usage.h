// Where the calls have fallen lately, and where Social Hash's groups should be because of that.
#pragma once

#include <span>
#include <vector>

#include <absl/container/btree_map.h>

#include "cluster/entry.h"
#include "placement/social_hash.h"

namespace kith {

class Usage {
 public:
  using GroupId = placement::GroupId;

  explicit Usage(uint32_t groups) : groups_(groups) {}

  // `change` users of the group have come to be mastered on the shard, or have left it.
  void CountUsers(GroupId group, ShardId master, int change);
  void AddLoad(GroupId group, ShardId shard, double load);
  // Multiplies all load so far by `share`.
  void Fade(double share);

  // The shard's share of the recent load, from 0 to 1.
  double ShareOf(ShardId shard) const;

  // For each group, the shard that masters most of its users; kAnyShard if it has none.
  std::vector<ShardId> PresentHomes() const;
  // Social Hash's dynamic step: returns each group's next shard. `shards` must not be empty.
  std::vector<ShardId> NextHomes(std::span<const placement::WeightedShard> shards,
                                 std::span<const ShardId> homes, double threshold) const;

 private:
  struct Group {
    absl::btree_map<ShardId, int64_t> users;
    double load = 0;
  };

  std::vector<Group> groups_;
  absl::btree_map<ShardId, double> shard_loads_;
};

}  // namespace kith
