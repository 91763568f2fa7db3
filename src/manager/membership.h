#pragma once

#include "manager/cuts.h"
#include "manager/leader_context.h"
#include "manager/twins.h"

namespace kith {

// Which shards belong to the cluster, and which of them are up.
class Membership {
 public:
  explicit Membership(LeaderContext& context)
      : context_(context), cuts_(context.table, context.links) {}

  void Join(const LeaderCall& call);
  void Drain(const LeaderCall& call);
  void Remove(const LeaderCall& call);
  void Rebalance(const LeaderCall& call);
  void CancelMoves(const LeaderCall& call);

  // The failure detector.
  void Tick();
  // Whether the shard has been quiet for long enough to count as down.
  bool IsSilent(ShardId shard) const;
  // Whether it may be dead though it is not yet silent: this leader has never heard from it, or
  // not since a new disk took its name.
  bool IsInDoubt(const wire::ShardInfo& shard) const;
  // Whether a shard that is down is about to count as up.
  bool IsReturning(const wire::ShardInfo& shard) const;

  const Cuts& cuts() const { return cuts_; }
  const Twins& twins() const { return twins_; }

 private:
  // Nothing if the disk may have the address that it asks for now, and else the reply.
  std::optional<wire::Reply> HoldBackMovedDisk(const LeaderCall& call);
  bool TrustsSilence() const;
  bool HasFailedDisk(const wire::ShardInfo& shard) const;
  bool ShouldDropFailedDisks();
  // The cluster as it should now be, if that differs.
  std::optional<wire::Cluster> Review();
  Instant LastSign(ShardId shard) const;
  Duration Silence(ShardId shard) const;
  Duration DownAfter(ShardId shard) const;
  void NoteDelays();
  bool IsHeard(ShardId shard) const;
  bool ShouldRemove(const wire::ShardInfo& shard) const;
  template <typename Call, typename Response>
  void StartMoves(const LeaderCall& call, const Call& request,
                  Status (*change)(wire::Cluster&, const Call&));

  LeaderContext& context_;
  Cuts cuts_;
  Twins twins_;
  absl::btree_map<ShardId, Instant> joined_at_;
  absl::btree_map<ShardId, Instant> down_since_;
  Instant last_deaf_{};
  std::optional<Instant> some_disks_failed_since_;
  // Of each shard: its last contact as of the last tick, and when it last came late but in time.
  struct Punctuality {
    Instant contact{};
    Instant late_at{};
  };
  absl::btree_map<ShardId, Punctuality> punctuality_;
  bool is_congested_ = false;
  bool reviewing_ = false;
};

}  // namespace kith
