#pragma once

#include <deque>
#include <memory>
#include <vector>

#include <absl/container/btree_map.h>

#include "base/run_queue.h"
#include "replication/core/mastery.h"
#include "replication/host/context.h"

namespace kith {

// Paces the work of bringing followers up to date, which comes for all of a shard's users at once.
// It keeps each circuit's backlog short and snapshots within the cluster's rate limit.
class CatchUpQueue {
 public:
  // Queues the next segment of a follower's snapshot if it can, and returns its size.
  using SegmentSender = absl::AnyInvocable<size_t(Mastery&, Follower&)>;

  CatchUpQueue(ReplicationContext& context, SegmentSender send_segment);

  // Gives a follower that is kUnchecked or kCopying its turn, soon or after the next Tick. Each is
  // queued at most once.
  void Enqueue(Mastery& mastery, Follower& follower);
  void EnqueueLater(Mastery& mastery, Follower& follower);

  // The follower's unanswered segment, if any, is no longer awaited.
  void ReleaseSegment(Follower& follower);

  // Call it when there may be room to send more.
  void Wake() { drain_.Request(); }
  void Tick();

  // Counts the followers that wait for their turn.
  void CountWaiting(wire::CheckReadyReply& counts) const;

 private:
  using Queue = std::deque<std::weak_ptr<Mastery>>;

  struct Peer {
    Queue urgent;  // Checks, and snapshots that restore durability.
    Queue limited;
    Queue later;
    size_t segment_bytes = 0;
    size_t unsynced_bytes = 0;  // What it has been given since the last sync.
    bool has_trickled = false;
  };

  bool IsUrgent(const Mastery& mastery, const Follower& follower) const;
  void Drain();
  // Gives the peer's followers their turns until it has `max_bytes` unsynced. False if it yields.
  bool Serve(ShardId shard, Peer& peer, bool limited, size_t max_bytes);

  ReplicationContext& context_;
  SegmentSender send_segment_;
  absl::btree_map<ShardId, Peer> peers_;
  bool awaiting_sync_ = false;
  double allowance_bytes_ = 0;
  Instant refilled_at_{};
  ShardId next_peer_ = 0;  // The peers take turns at being first.
  QueuedJob drain_;
  Lifetime lifetime_;
};

}  // namespace kith
