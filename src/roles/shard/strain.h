#pragma once

#include "net/circuits.h"
#include "replication/host/primary.h"
#include "roles/shard/call_queue.h"

namespace kith {

// Tells the leader how hard pressed this shard is, so that it sends entries more slowly. An entry
// is quick to take in, but leads to several items for other shards. So the leader's own backlog
// shows nothing, while those pile up ahead of the writes and heartbeats.
class Strain {
 public:
  // The shard is strained while a call or an item waits for longer than this.
  static constexpr Duration kMaxWait = std::chrono::milliseconds(60);

  Strain(Executor& executor, Circuits& circuits, const Primary& primary, const CallQueue& calls,
         const CallQueue& remote_reads)
      : executor_(executor),
        circuits_(circuits),
        primary_(primary),
        calls_(calls),
        remote_reads_(remote_reads) {}

  // Call this for each frame to the leader.
  void Stamp(NodeId leader, wire::Frame& frame) {
    wire::Pressure& pressure = *frame.mutable_pressure();
    wire::CheckReadyReply counts;
    primary_.CountWaiting(counts);
    pressure.set_waiting_copies(counts.waiting_copies());
    pressure.set_urgent_copies(counts.urgent_copies());
    pressure.set_swamped(calls_.IsSwamped() || remote_reads_.IsSwamped());
    pressure.set_strained(IsStrained());
    if (pressure.strained() && !std::exchange(is_watching_, true)) WatchForRelief(leader);
  }

 private:
  static constexpr Duration kReliefPoll = std::chrono::milliseconds(10);

  bool IsStrained() const {
    return std::max({circuits_.LongestLagOfShards(), calls_.RecentWait(),
                     remote_reads_.RecentWait()}) > kMaxWait;
  }

  // The next heartbeat is too far off to wait for.
  void WatchForRelief(NodeId leader) {
    executor_.After(kReliefPoll, lifetime_.IfAlive([this, leader] {
      is_watching_ = IsStrained();
      is_watching_ ? WatchForRelief(leader) : circuits_.SendHeartbeat(leader);
    }));
  }

  Executor& executor_;
  Circuits& circuits_;
  const Primary& primary_;
  const CallQueue& calls_;
  const CallQueue& remote_reads_;
  bool is_watching_ = false;
  Lifetime lifetime_;
};

}  // namespace kith
