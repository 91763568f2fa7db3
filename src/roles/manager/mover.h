#pragma once

#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>

#include "cluster/leading/log_writer.h"
#include "net/circuits.h"
#include "net/messenger.h"
#include "roles/manager/move_stages.h"
#include "roles/manager/pacer.h"
#include "roles/manager/placer.h"

namespace kith {

// Takes the directory towards the placer's targets, one Move of a user at a time. It decides each
// from the entry and the target as they are, so it has nothing that a new leader would miss.
class Mover {
 public:
  Mover(Messenger& messenger, const Circuits& circuits, const Table& table, Placer& placer,
        LogWriter& writer);

  // Call this when entries or pins have changed.
  void Notice();
  // Call this when edges have changed. What follows from them waits a while, in which much of it
  // cancels out.
  void NoticeEdges() { last_edge_at_ = executor_.Now(); }
  // Call this when the shards may have room for more moves.
  void OnCircuitProgress();
  void Fill(Draft& draft);
  void Tick();

  // Roughly how many users are not where they should be.
  size_t PendingUsers() const;
  // Those of them that have not reached a target since the last plan for everyone. While edges keep
  // coming, some user is always on its way, but this count reaches 0.
  size_t PendingPlannedUsers() const;
  // Adds to `status` some of the users whose copies are being made.
  void ListMoves(v1::GetStatusResponse& status) const;

 private:
  using UserIndex = Placer::UserIndex;

  // How far a user of the last plan for everyone has got.
  enum class Progress { kUnderWay, kLastStepTaken };

  struct Wait {
    uint64_t version = 0;
    bool pause = false;
  };

  // The users that one master has been asked about, in turn.
  struct Poll {
    absl::btree_map<UserIndex, Wait> waiting;
    UserIndex next = 0;
    bool active = false;
    Duration delay{};
  };

  void CollectChanged();
  void CollectReplanned();
  void NoticeNewPlan();
  void MarkAllPlanned();
  void AdvanceStages();
  // Returns whether it began a step.
  bool Consider(UserIndex user, Draft& draft);
  bool MustHoldSwap(UserIndex user, const wire::Entry& entry) const;
  void ReleaseDrops();
  void Ask(ShardId master);
  void OnAnswer(ShardId master, const std::vector<std::pair<UserIndex, uint64_t>>& asked,
                const wire::Reply& reply);
  size_t WaitingUsers() const;

  Messenger& messenger_;
  Executor& executor_;
  const Table& table_;
  Placer& placer_;
  LogWriter& writer_;
  absl::btree_set<UserIndex> to_consider_;
  UserIndex next_to_consider_ = 0;
  absl::btree_map<ShardId, Poll> polls_;
  // The users that their masters have said are ready, and at which version of the entry.
  absl::btree_map<UserIndex, uint64_t> ready_;
  absl::btree_map<UserIndex, Progress> planned_;
  MoveStages stages_;
  // The users that the stage has yet to deal with. It only shrinks, however much else is changing.
  absl::btree_set<UserIndex> due_in_stage_;
  Pacer pacer_;
  absl::btree_set<UserIndex> postponed_swaps_;
  absl::btree_set<UserIndex> postponed_drops_;
  absl::btree_set<UserIndex> released_drops_;
  Instant drops_released_at_{};
  Instant last_edge_at_{};
  Instant next_collection_{};
  Lifetime lifetime_;
};

}  // namespace kith
