// One attempt, by the manager that holds the lead, to rebuild the directory from the shards.
#pragma once

#include <memory>
#include <string>

#include "cluster/node_env.h"
#include "cluster/placement_log.h"
#include "cluster/rebuild.h"
#include "roles/manager/leader_context.h"

namespace kith {

// Shards apply to the leader when they have none. Each is asked for its testimony in reply, and
// once all have given it, the result replaces the log in one commit. Nothing is changed before
// that, so an attempt can be cut short at any point, and the next starts afresh.
class Recovery {
 public:
  // `cluster_id` may be empty, for the cluster of the first shard to apply. `on_ended` runs when
  // the log has been replaced or `token` has stopped leading, and may destroy this.
  Recovery(const NodeEnv& env, PlacementLog& log, uint64_t token, std::string cluster_id,
           uint64_t random_bits, Task on_ended);

  void OnCall(const LeaderCall& call);
  // The latest cluster that any shard has shown. Its version is 0 until one has.
  const wire::Cluster& cluster() const { return rebuild_.cluster(); }
  // Returns Unavailable, saying what the recovery is waiting for.
  Status Describe() const;

 private:
  void OnJoin(const LeaderCall& call);
  void OnTestimony(const LeaderCall& call);
  void OnRemove(const LeaderCall& call);
  void OnGetStatus(const LeaderCall& call) const;
  void FinishIfComplete();

  const NodeEnv env_;
  PlacementLog& log_;
  const uint64_t token_;
  const uint64_t id_;
  std::string cluster_id_;
  Task on_ended_;
  Rebuild rebuild_;
  bool finishing_ = false;
  Ticker reminder_;
  Lifetime lifetime_;
};

}  // namespace kith
