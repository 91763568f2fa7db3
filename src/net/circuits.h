// Ordered streams of items between this node and its peers, over a transport that may lose, repeat
// and reorder.
//
// A circuit runs in *sessions*. Within one, the peer receives a prefix of the items sent, in order
// and once. A session ends when either side restarts or gives up on its backlog, and what was in
// flight is lost; both sides then hear of the next one, and must start their conversation afresh. A
// session is named by a pair of nonces, one from each side, that only ever grow.
#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include <absl/container/btree_map.h>
#include <absl/container/inlined_vector.h>

#include "base/limits.h"
#include "net/lease.h"
#include "net/messenger.h"

namespace kith {

// A peer that falls further behind than this loses its session.
inline constexpr size_t kMaxCircuitBacklogBytes = 64 * kMiB;

// A set of shards that may hold more than were put in: those whose numbers agree in the low bits.
using ShardMask = uint32_t;
inline ShardMask MaskOf(ShardId shard) { return ShardMask{1} << (shard % 32); }

class Circuits {
 public:
  struct Handlers {
    Callback<NodeId> on_session;
    Callback<NodeId, const wire::Item&> on_item;
    // Optional: the peer has acknowledged something, so its backlog is shorter.
    Callback<NodeId> on_progress;
    // Optional: adds to each frame for a peer. Told whether the circuit has a session.
    Callback<NodeId, bool, wire::Frame&> stamp;
  };

  // `generation` is greater than that of any earlier Circuits of this node that a peer still has a
  // circuit to. Its low 32 bits are used.
  Circuits(Messenger& messenger, uint64_t generation, Handlers handlers);
  ~Circuits();

  static uint64_t GenerationOf(uint64_t nonce) { return nonce >> 32; }

  // Starts heartbeats to `peer`, if they have not started. Receiving a frame does so too.
  void Open(NodeId peer);
  // Neither of these may be called from on_item for the same peer.
  void Close(NodeId peer);
  void EndSession(NodeId peer);

  void Receive(NodeId peer, const wire::Frame& frame);

  // Send drops the item if there is no session. With kSoon, an item that nobody waits for may be
  // held for a few milliseconds, to share a message with others.
  enum class Haste { kNow, kSoon };
  void Send(NodeId peer, wire::Item item, Haste haste = Haste::kNow);
  // While this is set, items for a shard wait for a full frame or the next heartbeat. In a bulk
  // load, a message for each few would cost more than the work in them.
  void SetBulk(bool is_bulk) { is_bulk_ = is_bulk; }

  // The present session's number, which differs for every session of every circuit; 0 if there is
  // none.
  uint64_t Session(NodeId peer) const;

  // Whether every item that the peer sent in `session` until some moment in the last kLease has
  // been handled, and the peer was in touch with the shards `through` at about that moment. It
  // takes only this node's clock.
  bool IsFresh(NodeId peer, uint64_t session, Instant now,
               std::span<const ShardId> through = {}) const;

  // What IsFresh would say of one shard's circuit, for a read that asks about many users.
  struct Freshness {
    uint64_t session = 0;        // 0 unless the circuit is fresh.
    ShardMask out_of_touch = 0;  // The shards that the peer has lost touch with.
  };
  using FreshnessByShard = absl::InlinedVector<Freshness, 16>;
  // Fills `by_shard`, which is empty, and returns the shards whose circuits are not fresh.
  ShardMask ReadFreshness(Instant now, FreshnessByShard& by_shard) const;

  // When the peer last showed that it hears this node; zero if never.
  Instant LastContact(NodeId peer) const;
  // The peer holds no lease from this node that was renewed after this moment. That is when it last
  // sent a frame to be echoed, unless it has resigned since. If `session` is not 0, only a lease
  // that was granted in that session is meant, which no later run of the peer has.
  Instant LastRenewal(NodeId peer, uint32_t session = 0) const;
  // Tells every peer, from now on, that this node will serve nothing more until it is restarted.
  void Resign();
  bool HasResigned(NodeId peer) const;
  // The shards whose circuits were not fresh at the last heartbeat, and have not been since.
  const std::vector<ShardId>& out_of_touch() const { return out_of_touch_; }
  // Has peers take these shards for out of touch with this node, whatever their circuits say.
  void SetDoubted(std::vector<ShardId> shards);
  const std::vector<ShardId>& doubted() const { return doubted_; }
  // The shards that, by the peer's last word, have shown it no sign of hearing it for seconds.
  std::span<const ShardId> UnreachableFrom(NodeId peer) const;

  // The bytes sent in this session and not yet handled.
  size_t Backlog(NodeId peer) const;
  // How long the oldest item of the backlog has waited.
  Duration Lag(NodeId peer) const;
  // The greatest Lag of the shards that are being heard from.
  Duration LongestLagOfShards() const;
  // As the peer last reported it.
  const wire::Pressure& PressureOn(NodeId peer) const;
  // Sends the peer a frame now, for what `stamp` has to say.
  void SendHeartbeat(NodeId peer);

  // Every frame tells the peer whether its sender's disk has failed. Empty: it has not.
  void SetDiskError(std::string error);
  std::string_view disk_error() const { return disk_error_; }
  std::string_view DiskErrorOf(NodeId peer) const;

 private:
  struct Circuit;

  Circuit* Find(NodeId peer) const;
  Circuit& FindOrOpen(NodeId peer);
  void Refresh(Circuit& circuit, Instant until);
  void HandleAck(Circuit& circuit, const wire::Frame& frame);
  void Stamp(Circuit& circuit, wire::Frame& frame);
  void Seal(Circuit& circuit);
  void RequestFlush(Circuit& circuit);
  void FlushBy(Circuit& circuit, Instant due);
  void Acknowledge(Circuit& circuit, const wire::Frame& frame);
  void BeatSoon();
  void Flush();
  void Beat();

  Messenger& messenger_;
  Executor& executor_;
  Handlers handlers_;
  uint64_t last_nonce_;
  uint64_t last_session_ = 0;
  bool is_bulk_ = false;
  bool has_resigned_ = false;
  std::string disk_error_;
  std::vector<ShardId> out_of_touch_;
  std::vector<ShardId> doubted_;
  std::vector<ShardId> unreachable_;
  absl::btree_map<NodeId, std::unique_ptr<Circuit>> circuits_;
  Deferred flush_;
  Ticker heartbeat_;
  Lifetime lifetime_;
};

}  // namespace kith
