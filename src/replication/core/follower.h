// What a master knows of one other copy. It changes only by the transitions named here.
//
//                  check sent              at the master's position
//     kUnchecked ─────────────> kChecking ──────────────────────────> kInSync
//         ^                      │     │                              ^    │ it missed a step,
//         │ from any phase: a    │     │ behind         last segment  │    v or was outvoted
//         │ new session or       │     └────────────────────────────> kCopying
//         │ entry, or a refusal  v a guard has more than a master that is taking over
//                              kAhead
#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "base/ids.h"
#include "base/position.h"

namespace kith {

// Numbers the steps of all a shard's masteries, in the order in which they are taken. An answer
// repeats its step's serial.
using Serial = uint64_t;

class Follower {
 public:
  // What the entry lists the shard as.
  enum class Role : uint8_t { kReplica, kJoining, kGuard };
  enum class Phase : uint8_t { kUnchecked, kChecking, kCopying, kInSync, kAhead };

  // What a follower that is out of step has said of its copy.
  struct Gap {
    std::string resume_from;       // It has a snapshot's rows below this key.
    std::optional<Position> base;  // The writes after this would do instead of a snapshot.
    bool is_other_form = false;    // Its copy is light and should be whole, or the reverse.
  };

  // The CatchUpQueue's notes, which the protocol does not depend on.
  struct Turn {
    bool queued = false;
    uint32_t segment_bytes = 0;
  };

  // The new follower will be sent the steps after `last_serial`.
  Follower(ShardId shard, Serial last_serial) : shard_(shard), sent_(last_serial) {}

  ShardId shard() const { return shard_; }
  Role role() const { return role_; }
  Phase phase() const { return phase_; }
  uint64_t session() const { return session_; }
  Serial sent() const { return sent_; }
  Serial acknowledged() const { return acknowledged_; }
  const Gap& gap() const { return gap_; }
  bool awaits_segment_answer() const { return segment_ != 0; }
  Turn& turn() { return turn_; }

  // An eager follower has a whole copy, is sent steps before they are committed, and answers them.
  // Any other has a light copy.
  bool is_eager() const { return role_ != Role::kReplica; }
  // No step commits without the answer of a required follower: a guard, or one that is joining and
  // that the leader may have been told has caught up. Durability rests on this.
  bool is_required() const { return role_ == Role::kGuard || may_be_promised_; }
  // Whether an answer to the step with that serial is recent enough to be acted on.
  bool Heeds(Serial answered) const;
  // Whether a step for this follower alone has been made pointless by a later check.
  bool Supersedes(Serial step) const { return step < checked_at_; }

  void Assign(Role role);
  // The master has restarted, and no longer knows what it told the leader.
  void AssumePromised() { may_be_promised_ = role_ == Role::kJoining; }

  // The mastery is waking: the follower had answered all that it was ever asked to.
  void AssumeInSync(uint64_t session);

  // `session` is 0 if the circuit has none.
  void BecomeUnchecked(uint64_t session);
  void BecomeChecking(Serial check);
  void BecomeCopying(Gap gap);
  void BecomeInSync(Serial answered);
  void BecomeAhead();

  void NoteSegment(Serial segment);
  void NoteSent(Serial step);
  // What was sent after `step` has been lost with its session.
  void SendAgainAfter(Serial step) { sent_ = step; }

  // Aborts unless its state is one that the transitions can reach.
  void CheckInvariants(Serial last_serial) const;

 private:
  ShardId shard_;
  Role role_ = Role::kReplica;
  Phase phase_ = Phase::kUnchecked;
  bool may_be_promised_ = false;
  Turn turn_;
  uint64_t session_ = 0;
  Serial checked_at_ = 0;
  Serial sent_;
  Serial acknowledged_ = 0;
  Serial segment_ = 0;  // The one segment that is unanswered, or 0.
  Gap gap_;
};

}  // namespace kith
