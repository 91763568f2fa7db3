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
  // The leader that the shard follows; 0 if none.
  NodeId leader = 0;

  // Whether the leader is there, and has yet to send the entries that the cluster's last change may
  // have brought.
  bool awaits_entries() const {
    return log_position < cluster.version() && circuits.Session(leader) != 0 &&
           executor.Now() < circuits.LastContact(leader) + kLease;
  }
};

}  // namespace kith
