#include "replication/host/catch_up_queue.h"

namespace kith {
namespace {

constexpr size_t kMaxBacklogBytes = 2 * kMiB;
constexpr size_t kMaxUnansweredSegmentBytes = 4 * kMiB;
// The most that each peer is sent between two syncs. Steps reach a circuit, and show in its
// backlog, only after a sync.
constexpr size_t kMaxUnsyncedBytes = 512 * kKiB;
// What a circuit holds delays the writes and heartbeats behind it. A peer that takes longer than
// this to work it off gets only a trickle: one small turn for each tick.
constexpr Duration kMaxLag = std::chrono::milliseconds(50);
constexpr size_t kTrickleBytes = 16 * kKiB;
// Every step is counted as at least this many bytes.
constexpr size_t kStepBytes = 1 * kKiB;
// Beyond this many, the copies that are not urgent get half of each turn, or a long repair would
// pile them up without bound.
constexpr size_t kManyLimited = 2048;
constexpr double kMaxBurstSeconds = 0.25;

}  // namespace

CatchUpQueue::CatchUpQueue(ReplicationContext& context, SegmentSender send_segment)
    : context_(context),
      send_segment_(std::move(send_segment)),
      drain_(context.executor, RunQueue::Class::kChores, [this] { Drain(); }) {}

bool CatchUpQueue::IsUrgent(const Mastery& mastery, const Follower& follower) const {
  const bool degraded =
      std::cmp_less(mastery.entry().guards_size(), context_.cluster.settings().replicas());
  return follower.phase() != Follower::Phase::kCopying || follower.is_required() ||
         (follower.is_eager() && degraded);
}

void CatchUpQueue::Enqueue(Mastery& mastery, Follower& follower) {
  if (std::exchange(follower.turn().queued, true)) return;
  Peer& peer = peers_[follower.shard()];
  Queue& queue = IsUrgent(mastery, follower) ? peer.urgent : peer.limited;
  // A snapshot goes to the front if writes are waiting for it, if it has begun, or if it replaces a
  // copy that feeds were reading until now.
  const Follower::Gap& gap = follower.gap();
  if (follower.phase() == Follower::Phase::kCopying &&
      (follower.is_required() || !gap.resume_from.empty() || gap.is_other_form)) {
    queue.push_front(mastery.weak_from_this());
  } else {
    queue.push_back(mastery.weak_from_this());
  }
  drain_.Request();
}

void CatchUpQueue::EnqueueLater(Mastery& mastery, Follower& follower) {
  if (std::exchange(follower.turn().queued, true)) return;
  peers_[follower.shard()].later.push_back(mastery.weak_from_this());
}

void CatchUpQueue::ReleaseSegment(Follower& follower) {
  if (follower.turn().segment_bytes == 0) return;
  peers_[follower.shard()].segment_bytes -= std::exchange(follower.turn().segment_bytes, 0);
  drain_.Request();
}

void CatchUpQueue::Tick() {
  for (auto& [shard, peer] : peers_) {
    peer.urgent.insert(peer.urgent.end(), peer.later.begin(), peer.later.end());
    peer.later.clear();
    peer.has_trickled = false;
    if (!peer.urgent.empty() || !peer.limited.empty()) drain_.Request();
  }
}

void CatchUpQueue::CountWaiting(wire::CheckReadyReply& counts) const {
  for (const auto& [shard, peer] : peers_) {
    counts.set_waiting_copies(counts.waiting_copies() + peer.urgent.size() + peer.limited.size());
    counts.set_urgent_copies(counts.urgent_copies() + peer.urgent.size());
  }
}

void CatchUpQueue::Drain() {
  const auto rate = static_cast<double>(context_.cluster.move_bytes_per_second());
  const Instant now = context_.executor.Now();
  const std::chrono::duration<double> elapsed = now - std::exchange(refilled_at_, now);
  allowance_bytes_ = std::min(allowance_bytes_ + rate * elapsed.count(), rate * kMaxBurstSeconds);

  for (size_t left = peers_.size(); left > 0; --left) {
    auto next = peers_.lower_bound(next_peer_);
    if (next == peers_.end()) next = peers_.begin();
    auto& [shard, peer] = *next;
    next_peer_ = shard + 1;
    if (context_.circuits.Backlog(ShardNode(shard)) > kMaxBacklogBytes) continue;
    const bool lags = context_.circuits.Lag(ShardNode(shard)) > kMaxLag;
    if (lags && std::exchange(peer.has_trickled, true)) continue;
    const size_t max_bytes = lags ? kTrickleBytes : kMaxUnsyncedBytes;
    const size_t head_start = peer.limited.size() > kManyLimited ? max_bytes / 2 : 0;
    if (!Serve(shard, peer, /*limited=*/true, head_start) ||
        !Serve(shard, peer, /*limited=*/false, max_bytes) ||
        !Serve(shard, peer, /*limited=*/true, max_bytes)) {
      break;
    }
  }
  const auto has_unsynced = [](const auto& peer) { return peer.second.unsynced_bytes > 0; };
  if (std::ranges::none_of(peers_, has_unsynced) || std::exchange(awaiting_sync_, true)) return;
  context_.disk.WhenDurable(lifetime_.IfAlive([this] {
    awaiting_sync_ = false;
    for (auto& [shard, peer] : peers_) peer.unsynced_bytes = 0;
    drain_.Request();
  }));
}

bool CatchUpQueue::Serve(ShardId shard, Peer& peer, bool limited, size_t max_bytes) {
  Queue& queue = limited ? peer.limited : peer.urgent;
  const bool metered = limited && context_.cluster.move_bytes_per_second() != 0;
  while (!queue.empty() && peer.unsynced_bytes < max_bytes &&
         peer.segment_bytes < kMaxUnansweredSegmentBytes && (!metered || allowance_bytes_ > 0)) {
    const std::shared_ptr<Mastery> mastery = queue.front().lock();
    queue.pop_front();
    Follower* follower = mastery ? mastery->Find(shard) : nullptr;
    if (follower == nullptr || !std::exchange(follower->turn().queued, false)) continue;

    if (follower->phase() == Follower::Phase::kUnchecked) {
      mastery->Check(*follower);
      peer.unsynced_bytes += kStepBytes;
    } else if (follower->phase() != Follower::Phase::kCopying ||
               follower->awaits_segment_answer()) {
      continue;
    } else if (!limited && !IsUrgent(*mastery, *follower)) {
      Enqueue(*mastery, *follower);
    } else {
      const size_t segment_bytes = send_segment_(*mastery, *follower);
      if (!follower->awaits_segment_answer()) continue;
      if (metered) allowance_bytes_ -= static_cast<double>(segment_bytes);
      follower->turn().segment_bytes = segment_bytes + kStepBytes;
      peer.segment_bytes += segment_bytes + kStepBytes;
      peer.unsynced_bytes += segment_bytes + kStepBytes;
    }
    if (drain_.Yields()) return false;
  }
  return true;
}

}  // namespace kith
