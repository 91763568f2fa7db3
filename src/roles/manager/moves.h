// The mover's decisions for one user. Pure.
#pragma once

#include <span>
#include <vector>

#include <absl/functional/function_ref.h>

#include "cluster/entry.h"

namespace kith {

// Where a user's copies should be, given the shards that are there now.
struct Target {
  ShardId master = 0;
  ShardList guards;    // They are in order of succession.
  ShardList replicas;  // The copies that are neither master nor guard.
};

// As Planner::Replicas: given the shards that would cost nothing, best first, those wanted.
using WantedReplicas = absl::FunctionRef<std::vector<ShardId>(std::span<const ShardId>)>;

// A shard takes copies if it is up, and not being drained.
bool TakesCopies(const wire::Cluster& cluster, ShardId shard);
bool AnyTakesCopies(const wire::Cluster& cluster);

// Follows the plan as far as live shards allow. Guards stay guards while they are wanted at all,
// and span zones. `entry` has a live master, or version 0 for a new user, and then some shard must
// take copies. A shard that has `returned` may still have a whole copy, so a missing guard is made
// there if it can be.
Target ChooseTarget(const wire::Entry& entry, const wire::Cluster& cluster, ShardId wanted_master,
                    WantedReplicas wanted_replicas, std::span<const ShardId> returned = {});

void PlaceAt(wire::Entry& entry, const Target& target);

// One change of an entry towards a target. Copies are added before any is taken away.
struct Move {
  enum class When {
    kNever,  // The entry is at its target already.
    kNow,
    kAnyTime,  // It drops replicas, which some reader may want a moment longer, or reorders guards.
    // The move waits until the master has said that, at this version, all who join have caught up.
    kOnceReady,
  };

  When when = When::kNever;
  wire::Entry next;
};

Move NextMove(const wire::Entry& entry, const Target& target);

}  // namespace kith
