#pragma once

#include "roles/manager/absences.h"
#include "roles/manager/cuts.h"
#include "roles/manager/leader_context.h"

namespace kith {

// Counts shards as down when they fall silent, cannot write or are cut off, and as up again.
class FailureDetector {
 public:
  explicit FailureDetector(LeaderContext& context)
      : context_(context), cuts_(context.table, context.circuits) {}

  void Tick();
  // Appends a record if some shard's state should change.
  void ProposeChanges();
  // The shard says that it is reading its disk, and sends no heartbeats yet.
  void NoteStarting(ShardId shard) { starting_at_[shard] = context_.executor.Now(); }
  // The shard is about to stop, and asks whether its guards are to take over. If it is told so, it
  // resigns, and then counts as down at once.
  void OnLeave(ShardId shard);
  void NoteJoined(ShardId shard) { joined_at_[shard] = context_.executor.Now(); }

  // Whether the shard has shown in the last moments that it is there.
  bool IsHeard(ShardId shard) const;
  // Whether the shard has been quiet for long enough to count as down.
  bool IsSilent(ShardId shard) const;
  bool TrustsSilence() const;
  bool IsStarting(ShardId shard) const;
  Absences ListAbsences() const;
  // Whether the shard may be dead though it is not yet silent: this leader has never heard from it,
  // or not since a new disk took its name, or a record that counts it as down is being appended.
  bool IsInDoubt(const wire::ShardInfo& shard) const;
  // Whether a shard that is down is about to count as up.
  bool IsReturning(const wire::ShardInfo& shard) const;
  const Cuts& cuts() const { return cuts_; }

 private:
  // The cluster as it should now be, if that differs.
  std::optional<wire::Cluster> Review();
  Instant LastSign(ShardId shard) const;
  Duration Silence(ShardId shard) const;
  Duration DownAfter(ShardId shard) const;
  void AnswerLeavers();
  void NoteDelays();
  void NoteSwampedShards();
  bool HasFailedDisk(const wire::ShardInfo& shard) const;
  bool ShouldDropFailedDisks();
  bool ShouldRemove(const wire::ShardInfo& shard) const;

  LeaderContext& context_;
  Cuts cuts_;
  absl::btree_map<ShardId, Instant> joined_at_;
  absl::btree_map<ShardId, Instant> down_since_;
  absl::btree_map<ShardId, Instant> starting_at_;
  ShardList leavers_;  // They have asked to leave, and await the answer.
  ShardList stopped_;  // They went down by resigning.
  Instant last_deaf_{};
  std::optional<Instant> some_disks_failed_since_;
  // A shard's last contact as of the last tick, and when it last came late but in time.
  struct Punctuality {
    Instant contact{};
    Instant late_at{};
  };
  absl::btree_map<ShardId, Punctuality> punctuality_;
  bool is_congested_ = false;
  bool absences_cost_calls_ = false;
  bool reviewing_ = false;
  // The cluster that was last decided on, until its record is committed.
  std::optional<wire::Cluster> decided_;
  Lifetime lifetime_;
};

}  // namespace kith
