#pragma once

#include "roles/manager/cuts.h"
#include "roles/manager/leader_context.h"

namespace kith {

// Counts shards as down when they fall silent, cannot write or are cut off, and as up again.
class FailureDetector {
 public:
  explicit FailureDetector(LeaderContext& context)
      : context_(context), cuts_(context.table, context.circuits) {}

  void Tick();
  void NoteJoined(ShardId shard) { joined_at_[shard] = context_.executor.Now(); }

  // Whether the shard has shown in the last moments that it is there.
  bool IsHeard(ShardId shard) const;
  // Whether the shard has been quiet for long enough to count as down.
  bool IsSilent(ShardId shard) const;
  bool TrustsSilence() const;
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
  void NoteDelays();
  bool HasFailedDisk(const wire::ShardInfo& shard) const;
  bool ShouldDropFailedDisks();
  bool ShouldRemove(const wire::ShardInfo& shard) const;

  LeaderContext& context_;
  Cuts cuts_;
  absl::btree_map<ShardId, Instant> joined_at_;
  absl::btree_map<ShardId, Instant> down_since_;
  Instant last_deaf_{};
  std::optional<Instant> some_disks_failed_since_;
  // A shard's last contact as of the last tick, and when it last came late but in time.
  struct Punctuality {
    Instant contact{};
    Instant late_at{};
  };
  absl::btree_map<ShardId, Punctuality> punctuality_;
  bool is_congested_ = false;
  bool reviewing_ = false;
  // The cluster that was last decided on, until its record is committed.
  std::optional<wire::Cluster> decided_;
};

}  // namespace kith
