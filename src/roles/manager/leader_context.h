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

// What a placer that is not ready is doing.
inline const char* TaskOf(const Placer& placer) {
  return placer.has_lists() ? "planning" : "reading the graph from the shards";
}

// The reply to a call that needs the placer, while that is not ready.
inline wire::Reply PlacerIsBusy(const Placer& placer) {
  return NotYetReply(fmt::format("the manager is still {}", TaskOf(placer)));
}

template <typename Response>
Placer::PlanCallback ReplyWithPlan(const LeaderCall& call) {
  return [call](const v1::MovePlan& plan) {
    Response response;
    *response.mutable_plan() = plan;
    call.Reply(call.Answer(response));
  };
}

}  // namespace kith
