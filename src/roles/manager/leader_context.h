#pragma once

#include "cluster/leading/leader_call.h"
#include "net/circuits.h"
#include "roles/manager/manager.h"
#include "roles/manager/mover.h"

namespace kith {

// What the parts of one tenure of the lead share. It outlives them.
struct LeaderContext {
  Executor& executor;
  const ManagerOptions& options;
  const Table& table;
  Circuits& circuits;
  LogWriter& writer;
  Placer& placer;
  Mover& mover;
  // Since when this manager has run without a pause. Silence before then says nothing of others.
  Instant attentive_since;
};

// The reply to a call that needs the placer's graph, while that is not whole.
inline wire::Reply StillRebuilding() {
  return NotYetReply("the manager is still reading the graph from the shards");
}

}  // namespace kith
