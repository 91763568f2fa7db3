// Compares a shard's resting masteries with their followers after a restart or a new session,
// thousands to a message. Only a user whose copies differ is woken, and gets checks of its own.
#pragma once

#include <optional>
#include <vector>

#include <absl/container/btree_map.h>

#include "replication/host/primary.h"

namespace kith {

// The master's side. Calls do not wait for it: the first call to a user wakes its mastery.
class RollCalls {
 public:
  RollCalls(ReplicationContext& context, Primary& primary);

  // Goes through all the masteries again.
  void Begin();
  // Call this after Primary::OnSession. The peer may have taken over some of this shard's users,
  // and its word of that was lost with the old session. So until the round has ended, replicas are
  // told that it is out of touch, and do not serve the users that it guards.
  void OnSession(ShardId peer);
  void OnAnswer(ShardId peer, const wire::RollAnswer& answer);
  // Call this when the shard may no longer await entries.
  void Wake() {
    if (next_) work_.Request();
  }
  void Tick();
  bool IsIdle() const { return !next_ && !batch_ && !is_wanted_; }

 private:
  struct Member {
    CopyIndex copy = 0;
    // The followers to be asked.
    ShardList guards;
    ShardList replicas;
  };

  // The guards are asked first. A replica is confirmed only at a position that they agree with.
  struct Batch {
    Era era = 0;
    CopyIndex first = 0;
    std::vector<Member> members;
    bool asks_replicas = false;
    Instant deadline{};
    // For each follower that has yet to answer, the members that it was asked about.
    absl::btree_map<ShardId, std::vector<uint32_t>> asked;
  };

  // Null if the mastery has been woken or ended since the batch began.
  Copy* FindWaiting(const Batch& batch, const Member& member) const;
  // Whether it is worth asking that shard now. If not, the masteries are left for a later round.
  bool IsWithinReach(ShardId shard);
  void Enrol(Copy& copy, Batch& batch);
  void Ask(Batch& batch);
  void Advance();
  void Work();
  void WakeMastery(const Copy& copy);

  ReplicationContext& context_;
  Primary& primary_;
  wire::Entry entry_;              // Reused, to save allocations.
  std::optional<CopyIndex> next_;  // Set during a round.
  std::optional<Batch> batch_;
  uint64_t serial_ = 0;
  bool is_wanted_ = false;  // Another round is to follow.
  bool has_woken_ = false;  // Some mastery has been woken since the last Tick.
  Instant not_before_{};
  QueuedJob work_;
};

// The follower's side. It answers once what it has compared is durable.
void AnswerRollCall(ReplicationContext& context, ShardId master, const wire::RollCall& call);

}  // namespace kith
