#pragma once

#include "replication/host/replicator.h"

namespace kith {

// Which of a shard's copies are current at one moment. That mostly follows from the state of a few
// circuits, so asking about many users is cheap. It lasts for one turn of the executor.
class Leases {
 public:
  Leases(const Replicator& replicator, Instant now)
      : replicator_(replicator),
        now_(now),
        stale_(replicator.circuits().ReadFreshness(now, by_shard_)) {}

  // Whether a plain read may return what the copy has, master or replica, with no confirmation.
  // That of a user being deleted is never read so: the mark may not be on the disk yet.
  bool IsReadable(const Copy& copy) const {
    if (copy.is_deleting()) return false;
    if (copy.is_mastered) {
      return (!copy.is_awake && copy.checked_in() == replicator_.primary().era() &&
              (copy.guards_and_joining() & stale_) == 0) ||
             replicator_.primary().HasLease(copy, now_);
    }
    if (copy.confirmed_session == 0 || copy.master() >= by_shard_.size()) return false;
    const Circuits::Freshness& master = by_shard_[copy.master()];
    if (copy.confirmed_session != static_cast<uint32_t>(master.session)) return false;
    return (copy.guards_and_joining() & master.out_of_touch) == 0 ||
           replicator_.CanServe(copy, now_);
  }

 private:
  const Replicator& replicator_;
  const Instant now_;
  Circuits::FreshnessByShard by_shard_;
  const ShardMask stale_;
};

}  // namespace kith
