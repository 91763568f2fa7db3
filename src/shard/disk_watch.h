#pragma once

#include "rpc/links.h"
#include "storage/group_commit.h"

namespace kith {

// Tells a shard's peers and the leader when its disk has failed, or has stopped finishing syncs, so
// that its users fail over.
class DiskWatch {
 public:
  DiskWatch(Executor& executor, ShardId self, GroupCommit& disk, Links& links);

 private:
  void Tick();

  const ShardId self_;
  GroupCommit& disk_;
  Links& links_;
  uint64_t sync_ = 0;
  int ticks_in_sync_ = 0;
  Ticker ticker_;
};

}  // namespace kith
