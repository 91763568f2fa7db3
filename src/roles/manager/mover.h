#pragma once

#include <absl/container/btree_map.h>

#include "cluster/leading/log_writer.h"
#include "net/circuits.h"
#include "net/messenger.h"
#include "roles/manager/move_stages.h"
#include "roles/manager/move_states.h"
#include "roles/manager/pacer.h"
#include "roles/manager/placer.h"
#include "roles/manager/readiness.h"

namespace kith {

// Takes the directory towards the placer's targets, one Move of a user at a time. It decides each
// from the entry and the target as they are, so it has nothing that a new leader would miss. Users
// that lack guards go before all others.
class Mover {
 public:
  Mover(Messenger& messenger, const Circuits& circuits, const Table& table, Placer& placer,
        LogWriter& writer);

  void OnCluster();
  void OnChange(const Table::Change& change);
  // Call this when the placer may have news.
  void Notice();
  // Call this when edges have changed. What follows from them waits a while, in which much of it
  // cancels out.
  void NoticeEdges() { last_edge_at_ = executor_.Now(); }
  // The user has been pinned.
  void Hurry(UserIndex user);
  // The user is being written, and perhaps lacks a guard.
  void NoteWritten(UserIndex user);
  void SetAbsences(Absences absences);
  // Call this when the shards may have room for more moves.
  void OnCircuitProgress();
  void Fill(Draft& draft);
  void Tick();

  // Roughly how many users are not where they should be.
  size_t PendingUsers() const;
  // Those of them that have not reached a target since the last plan for everyone. While edges keep
  // coming, some user is always on its way, but this count reaches 0.
  size_t PendingPlannedUsers() const;
  size_t UsersInGrace() const { return states_.In(MoveState::kInGrace).size(); }
  // How many times a user has got all its guards back in this tenure.
  uint64_t repairs() const { return repairs_; }
  // Adds to `status` some of the users whose copies are being made.
  void ListMoves(v1::GetStatusResponse& status) const;

 private:
  bool IsDegraded(const wire::Entry& entry) const;
  // The state in which a user with this entry waits to be considered.
  MoveState Sort(UserIndex user, const wire::Entry& entry) const;
  void SortSome();
  void Queue(UserIndex user);
  void CollectReplanned();
  void NoticeNews();
  void AdvanceStages();
  void ReleaseDrops();
  void WakeWriter();
  void OnReady(UserIndex user, uint64_t version);
  // Considers users of the states from `first` to `last` until `enough` have begun a step, and
  // returns how many have.
  size_t ConsiderSome(MoveState first, MoveState last, size_t enough, Draft& draft);
  // The user is at rest. Returns whether it began a step.
  bool Consider(UserIndex user, Draft& draft);
  bool MustHoldSwap(UserIndex user, const wire::Entry& entry) const;

  Executor& executor_;
  const Table& table_;
  Placer& placer_;
  LogWriter& writer_;
  MoveStates states_;
  // For the users that are kReady: the version of the entry that their masters spoke of.
  absl::btree_map<UserIndex, uint64_t> ready_at_;
  Readiness readiness_;
  Pacer pacer_;

  // Repair.
  Absences absences_;
  ShardList returned_;  // The shards that have been in grace since users last all had guards.
  UserSet written_;
  UserSet repairing_;  // Their new guards have been named.
  ShardList live_;     // As of the last change of the cluster.
  uint64_t repairs_ = 0;

  // The last plan for everyone.
  MoveStages stages_;
  UserSet planned_;    // The users that have not reached their target.
  UserSet last_step_;  // Those of them whose last step is being committed.
  // The users that the stage has yet to deal with. It only shrinks, however much else is changing.
  UserSet due_in_stage_;
  UserSet may_drop_;

  Instant drops_released_at_{};
  Instant last_edge_at_{};
  Instant next_collection_{};
  QueuedJob sort_;
};

}  // namespace kith
