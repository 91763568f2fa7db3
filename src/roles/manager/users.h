#pragma once

#include <string>

#include <absl/container/flat_hash_set.h>

#include "roles/manager/leader_context.h"

namespace kith {

// The leader's side of calls about single users: making, deleting and moving them.
class Users {
 public:
  explicit Users(LeaderContext& context) : context_(context) {}

  void Add(const LeaderCall& call);
  // These two reply "not yet" until the deletion or the move is done, so the caller asks again.
  void Delete(const LeaderCall& call);
  void Move(const LeaderCall& call);

  void OnPurged(const wire::Purged& purged);
  void OnHandover(ShardId sender, const wire::Handover& handover);
  void Tick();

 private:
  struct Pin {
    ShardId shard = 0;
    Instant expiry;
  };

  bool Add(const LeaderCall& call, Draft& draft);
  bool Delete(const LeaderCall& call, Draft& draft);

  LeaderContext& context_;
  absl::btree_map<std::string, Pin> pins_;
  absl::flat_hash_set<std::string> erasing_;
  absl::flat_hash_set<std::string> handing_over_;
};

}  // namespace kith
