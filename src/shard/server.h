#pragma once

#include <memory>

#include "kith/internal/directory.pb.h"
#include "shard/shard.h"
#include "storage/group_commit.h"

namespace kith {

// A shard that has its number, serving from one opening of its disk.
class ShardServer : public NearShard {
 public:
  // `self` describes it to the leader. `boots` is greater than at any earlier start, durably.
  // `on_rejected` runs if the leader will not have the shard.
  static std::unique_ptr<ShardServer> Start(const NodeEnv& env, const ShardOptions& options,
                                            GroupCommit& disk, wire::ShardInfo self, uint64_t boots,
                                            Callback<Status> on_rejected);
  virtual void Report(Metrics& metrics) const = 0;
};

}  // namespace kith
