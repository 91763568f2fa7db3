#pragma once

#include "net/circuits.h"
#include "replication/host/copies.h"

namespace kith {

// What the parts of one shard's replication share. It outlives them.
struct ReplicationContext {
  ShardId self;
  Executor& executor;
  GroupCommit& disk;
  Circuits& circuits;
  Copies& copies;
  const wire::Cluster& cluster;
  const Schema& schema;
  // ShardInfo.life, which is fixed while the shard serves.
  uint64_t life = 0;
  // The shard has been told of every entry that concerns it, up to this position of the log.
  uint64_t log_position = 0;
  // When the shard last started, or knew that it counted as down.
  Instant away_until{};
};

}  // namespace kith
