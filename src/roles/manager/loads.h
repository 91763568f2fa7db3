#pragma once

#include "roles/manager/leader_context.h"

namespace kith {

// The leader's side of a load, which fills an empty cluster with users that are already placed.
class Loads {
 public:
  explicit Loads(LeaderContext& context) : context_(context) {}

  void Begin(const LeaderCall& call);
  void AddUsers(const LeaderCall& call);
  void Finish(const LeaderCall& call);

  // Discards a load whose caller has gone.
  void Tick();

 private:
  bool Discard(Draft& draft);

  LeaderContext& context_;
  Instant last_heard_{};
  bool discarding_ = false;
};

}  // namespace kith
