#pragma once

#include <memory>

#include "roles/shard/disk_history.h"
#include "roles/shard/shard.h"

namespace kith {

// A shard that has its place in the cluster, serving from one opening of its disk.
class ShardServer : public NearShard {
 public:
  struct Hooks {
    // The copies have been read from the disk. Until then, every call is refused.
    Task on_started;
    // Runs after each change of the cluster.
    Callback<const wire::Cluster&> on_cluster;
    // The disk has lost writes, by the evidence given. The server must be halted.
    Callback<std::string> on_lost_writes;
  };

  // `identity` must be on the disk already.
  static std::unique_ptr<ShardServer> Start(const NodeEnv& env, const ShardOptions& options,
                                            GroupCommit& disk, DiskHistory& history,
                                            const wire::ShardIdentity& identity, Hooks hooks);

  virtual bool IsStarting() const = 0;
  // Whether it has lately heard from a leader that it follows. If not, that leader may not know its
  // address, may have removed it, or may have lost part of the log.
  virtual bool HasLeader() const = 0;
  // The leader, whose cluster this is, has accepted the shard as it is.
  virtual void OnAdmitted(const wire::Cluster& cluster) = 0;
  // Takes no more notice of what the leader sends in the present session.
  virtual void DistrustLeader() = 0;
  // Takes no more calls or frames, until it is destroyed.
  virtual void Halt() = 0;
  // See Shard::Leave.
  virtual void Leave(Task done) = 0;

  virtual void Report(Metrics& metrics) const = 0;
};

}  // namespace kith
