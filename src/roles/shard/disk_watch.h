#pragma once

#include <optional>

#include "kv/group_commit.h"
#include "net/circuits.h"

namespace kith {

// Tells a shard's peers and the leader when its disk has failed, or has stopped finishing syncs, so
// that its users fail over.
class DiskWatch {
 public:
  DiskWatch(Executor& executor, ShardId self, const wire::Cluster& cluster, GroupCommit& disk,
            Circuits& circuits);

 private:
  void Tick();
  bool IsHanging();

  Executor& executor_;
  const ShardId self_;
  const wire::Cluster& cluster_;
  GroupCommit& disk_;
  Circuits& circuits_;
  uint64_t sync_ = 0;
  int ticks_in_sync_ = 0;
  bool hangs_ = false;
  bool hangs_often_ = false;
  std::optional<Instant> last_hung_at_;
  Ticker ticker_;
};

}  // namespace kith
