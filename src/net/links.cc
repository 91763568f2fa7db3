#include "net/links.h"

#include <algorithm>
#include <deque>

namespace kith {
namespace {

// Frames are kept small, because the receiver handles each in one turn of its thread.
constexpr size_t kFrameTargetBytes = 64 * kKiB;
// The leader's frames are smaller still, since each of its small items may cost a shard a read of
// its disk.
constexpr size_t kLeaderFrameTargetBytes = 16 * kKiB;
// Once this many bytes are unacknowledged, further frames wait.
constexpr size_t kWindowBytes = 4 * kMiB;
// A peer that is silent this long loses its session.
constexpr Duration kMaxSilence = std::chrono::seconds(30);
// Silence is counted in heartbeats and not in time, so that a node's own pause does not count
// against its peers.
constexpr int kBeatsUntilUnreachable = std::chrono::seconds(3) / kHeartbeatPeriod;
// What an item costs in memory beyond its encoded size.
constexpr size_t kItemOverheadBytes = 128;
// Items that are not urgent cause at most one message in this time.
constexpr Duration kLazyPeriod = std::chrono::milliseconds(4);
// An acknowledgement waits for a frame to ride on, for this long or until it covers this much.
constexpr Duration kMaxAckDelay = std::chrono::milliseconds(20);
constexpr size_t kMaxUnacknowledgedBytes = 32 * kKiB;

struct SealedFrame {
  EnvelopePtr envelope;
  size_t bytes = 0;
  Instant sent_at{};
  Instant sealed_at{};
};

// The state of a link that is thrown away when its session ends.
struct SessionState {
  uint64_t id = 0;
  std::shared_ptr<wire::Envelope> open_frame;
  size_t open_bytes = 0;
  uint64_t last_sealed = 0;
  std::deque<SealedFrame> unacknowledged;
  size_t in_flight = 0;  // How many of the unacknowledged frames have been sent.
  size_t in_flight_bytes = 0;
  size_t backlog_bytes = 0;
  uint64_t last_received = 0;
  size_t bytes_to_acknowledge = 0;
  int64_t peer_clock = 0;  // The latest reading received, to be echoed.
  int64_t last_echo = 0;
  Instant fresh_until{};
  // The state of the peer's disk and of its own links, as it last reported them.
  std::string disk_error;
  std::vector<ShardId> out_of_touch;
  std::vector<ShardId> unreachable;
};

}  // namespace

struct Links::Link {
  NodeId peer = 0;
  uint64_t own_nonce = 0;
  uint64_t peer_nonce = 0;
  Instant last_contact{};
  int beats_without_contact = 0;
  Instant last_flush{};
  Instant flush_due = Instant::max();
  bool flush_wanted = false;
  bool heartbeat_wanted = false;
  SessionState session;
};

Links::Links(Messenger& messenger, uint64_t generation, Handlers handlers)
    : messenger_(messenger),
      executor_(messenger.executor()),
      handlers_(std::move(handlers)),
      last_nonce_(generation << 32),
      flush_(executor_, [this] { Flush(); }),
      heartbeat_(executor_, kHeartbeatPeriod, [this] { Beat(); }) {}

Links::~Links() = default;

Links::Link* Links::Find(NodeId peer) const {
  const auto found = links_.find(peer);
  return found == links_.end() ? nullptr : found->second.get();
}

Links::Link& Links::FindOrOpen(NodeId peer) {
  std::unique_ptr<Link>& link = links_[peer];
  if (!link) {
    link = std::make_unique<Link>(Link{.peer = peer, .own_nonce = ++last_nonce_});
    link->heartbeat_wanted = true;
    RequestFlush(*link);
  }
  return *link;
}

void Links::Open(NodeId peer) { FindOrOpen(peer); }
void Links::Close(NodeId peer) { links_.erase(peer); }

void Links::EndSession(NodeId peer) {
  Link* link = Find(peer);
  if (link == nullptr) return;
  link->own_nonce = ++last_nonce_;
  link->session = {};
  link->heartbeat_wanted = true;
  RequestFlush(*link);
}

void Links::Receive(NodeId peer, const wire::Frame& frame) {
  Link& link = FindOrOpen(peer);
  if (frame.sender_nonce() < link.peer_nonce) return;
  if (frame.sender_nonce() > link.peer_nonce) {
    link.peer_nonce = frame.sender_nonce();
    link.session = {};
    link.heartbeat_wanted = true;
    RequestFlush(link);
  }
  SessionState& session = link.session;
  if (frame.sent_at() >= session.peer_clock) {
    session.peer_clock = frame.sent_at();
    session.disk_error = frame.disk_error();
    session.out_of_touch.assign(frame.out_of_touch().begin(), frame.out_of_touch().end());
    session.unreachable.assign(frame.unreachable().begin(), frame.unreachable().end());
  }
  if (frame.receiver_nonce() != link.own_nonce) return;

  if (frame.echo() > session.last_echo || session.id == 0) {
    link.last_contact = executor_.Now();
    if (std::exchange(link.beats_without_contact, 0) >= kBeatsUntilUnreachable)
      std::erase(unreachable_, ShardOf(peer));
  }
  session.last_echo = std::max(session.last_echo, frame.echo());
  if (session.id == 0) {
    session.id = ++last_session_;
    link.heartbeat_wanted = true;
    RequestFlush(link);
    handlers_.on_session(peer);
  }
  const uint64_t session_id = session.id;
  if (!frame.items().empty()) {
    Acknowledge(link, frame);
    if (frame.sequence() == session.last_received + 1) {
      session.last_received = frame.sequence();
      for (const wire::Item& item : frame.items()) {
        if (session.id != session_id) return;  // A handler's sends overflowed the backlog.
        handlers_.on_item(peer, item);
      }
    }
  }
  if (session.id == 0) return;
  if (frame.sequence() <= session.last_received && frame.echo() > 0) {
    Refresh(link, Instant(frame.echo()) + kLease);
  }
  HandleAck(link, frame);
}

void Links::Acknowledge(Link& link, const wire::Frame& frame) {
  link.heartbeat_wanted = true;
  SessionState& session = link.session;
  session.bytes_to_acknowledge += frame.ByteSizeLong();
  const bool shows_gap = frame.sequence() != session.last_received + 1;
  // The leader's link is quiet, and operators wait for its backlog.
  const bool is_between_shards = IsShardNode(link.peer) && IsShardNode(messenger_.self());
  if (shows_gap || !is_between_shards || session.bytes_to_acknowledge >= kMaxUnacknowledgedBytes) {
    return RequestFlush(link);
  }
  FlushBy(link, executor_.Now() + kMaxAckDelay);
}

void Links::Refresh(Link& link, Instant until) {
  link.session.fresh_until = std::max(link.session.fresh_until, until);
  if (out_of_touch_.empty() || !IsShardNode(link.peer) || until <= executor_.Now()) return;
  if (std::erase(out_of_touch_, ShardOf(link.peer)) == 0) return;
  for (auto& [peer, other] : links_) {
    other->heartbeat_wanted = true;
    RequestFlush(*other);
  }
}

void Links::HandleAck(Link& link, const wire::Frame& frame) {
  SessionState& session = link.session;
  const size_t backlog_before = session.backlog_bytes;
  while (!session.unacknowledged.empty() &&
         session.unacknowledged.front().envelope->frame().sequence() <= frame.ack()) {
    const size_t bytes = session.unacknowledged.front().bytes;
    session.unacknowledged.pop_front();
    session.backlog_bytes -= bytes;
    if (session.in_flight > 0) {
      --session.in_flight;
      session.in_flight_bytes -= bytes;
    }
  }
  // The peer has seen something sent after the oldest frame, yet not that frame: go back to it.
  if (session.in_flight > 0 && Instant(frame.echo()) > session.unacknowledged.front().sent_at) {
    session.in_flight = 0;
    session.in_flight_bytes = 0;
  }
  if (session.in_flight < session.unacknowledged.size()) RequestFlush(link);
  if (session.backlog_bytes < backlog_before && handlers_.on_progress) {
    handlers_.on_progress(link.peer);
  }
}

void Links::Send(NodeId peer, wire::Item item, Haste haste) {
  Link* link = Find(peer);
  if (link == nullptr || link->session.id == 0) return;
  SessionState& session = link->session;
  if (session.backlog_bytes > kMaxLinkBacklogBytes) return EndSession(peer);
  if (!session.open_frame) session.open_frame = messenger_.NewEnvelope(peer);
  const size_t bytes = item.ByteSizeLong() + kItemOverheadBytes;
  *session.open_frame->mutable_frame()->add_items() = std::move(item);
  session.open_bytes += bytes;
  session.backlog_bytes += bytes;
  const bool is_full =
      session.open_bytes >=
      (IsShardNode(messenger_.self()) ? kFrameTargetBytes : kLeaderFrameTargetBytes);
  if (is_full) Seal(*link);
  is_full || haste == Haste::kNow ? RequestFlush(*link)
                                  : FlushBy(*link, link->last_flush + kLazyPeriod);
}

// A frame's echo is read after all earlier items are in it or in frames before it. The lease rests
// on that.
void Links::Stamp(Link& link, wire::Frame& frame) {
  frame.set_sender_nonce(link.own_nonce);
  frame.set_receiver_nonce(link.peer_nonce);
  frame.set_sequence(link.session.last_sealed);
  frame.set_ack(link.session.last_received);
  frame.set_sent_at(executor_.Now().count());
  frame.set_echo(link.session.peer_clock);
  if (!disk_error_.empty()) frame.set_disk_error(disk_error_);
  frame.mutable_out_of_touch()->Add(out_of_touch_.begin(), out_of_touch_.end());
  frame.mutable_unreachable()->Add(unreachable_.begin(), unreachable_.end());
  if (handlers_.stamp) handlers_.stamp(link.peer, link.session.id != 0, frame);
}

void Links::Seal(Link& link) {
  SessionState& session = link.session;
  ++session.last_sealed;
  Stamp(link, *session.open_frame->mutable_frame());
  session.unacknowledged.push_back({std::exchange(session.open_frame, nullptr),
                                    std::exchange(session.open_bytes, 0), Instant(),
                                    executor_.Now()});
}

void Links::RequestFlush(Link& link) {
  link.flush_wanted = true;
  flush_.Request();
}

void Links::FlushBy(Link& link, Instant due) {
  if (link.flush_wanted || link.flush_due <= due) return;
  const Duration wait = due - executor_.Now();
  if (wait <= Duration::zero()) return RequestFlush(link);
  link.flush_due = due;
  executor_.After(wait, lifetime_.Guard([this, peer = link.peer, due] {
    Link* const waiting = Find(peer);
    if (waiting != nullptr && waiting->flush_due == due) RequestFlush(*waiting);
  }));
}

void Links::Flush() {
  for (auto& [peer, link] : links_) {
    if (!std::exchange(link->flush_wanted, false)) continue;
    SessionState& session = link->session;
    link->last_flush = executor_.Now();
    link->flush_due = Instant::max();
    session.bytes_to_acknowledge = 0;
    const bool sealed_now = session.open_frame != nullptr;
    if (sealed_now) Seal(*link);
    while (session.in_flight < session.unacknowledged.size() &&
           session.in_flight_bytes < kWindowBytes) {
      SealedFrame& frame = session.unacknowledged[session.in_flight++];
      session.in_flight_bytes += frame.bytes;
      frame.sent_at = executor_.Now();
      messenger_.Send(frame.envelope);
    }
    const bool said_already = sealed_now && session.in_flight == session.unacknowledged.size();
    if (std::exchange(link->heartbeat_wanted, false) && !said_already) {
      const std::shared_ptr<wire::Envelope> heartbeat = messenger_.NewEnvelope(peer);
      Stamp(*link, *heartbeat->mutable_frame());
      messenger_.Send(heartbeat);
    }
  }
}

void Links::Beat() {
  const Instant now = executor_.Now();
  out_of_touch_.clear();
  unreachable_.clear();
  for (auto& [peer, link] : links_) {
    link->beats_without_contact = std::min(link->beats_without_contact + 1, kBeatsUntilUnreachable);
    if (IsShardNode(peer) && link->beats_without_contact == kBeatsUntilUnreachable)
      unreachable_.push_back(ShardOf(peer));
    if (IsShardNode(peer) && now >= link->session.fresh_until)
      out_of_touch_.push_back(ShardOf(peer));
    if (link->session.id != 0 && now - link->last_contact > kMaxSilence) EndSession(peer);
    link->heartbeat_wanted = true;
    link->flush_wanted = true;
  }
  Flush();
}

uint64_t Links::Session(NodeId peer) const {
  const Link* link = Find(peer);
  return link == nullptr ? 0 : link->session.id;
}

bool Links::IsFresh(NodeId peer, uint64_t session, Instant now,
                    std::span<const ShardId> through) const {
  const Link* link = Find(peer);
  if (link == nullptr || link->session.id != session || now >= link->session.fresh_until)
    return false;
  const std::vector<ShardId>& lost = link->session.out_of_touch;
  return std::ranges::find_first_of(lost, through) == lost.end();
}

Instant Links::LastContact(NodeId peer) const {
  const Link* link = Find(peer);
  return link == nullptr ? Instant::zero() : link->last_contact;
}

std::span<const ShardId> Links::UnreachableFrom(NodeId peer) const {
  const Link* link = Find(peer);
  return link == nullptr ? std::span<const ShardId>() : link->session.unreachable;
}

size_t Links::Backlog(NodeId peer) const {
  const Link* link = Find(peer);
  return link == nullptr ? 0 : link->session.backlog_bytes;
}

Duration Links::Lag(NodeId peer) const {
  const Link* link = Find(peer);
  if (link == nullptr || link->session.unacknowledged.empty()) return Duration::zero();
  return executor_.Now() - link->session.unacknowledged.front().sealed_at;
}

void Links::SetDiskError(std::string error) { disk_error_ = std::move(error); }

std::string_view Links::DiskErrorOf(NodeId peer) const {
  const Link* link = Find(peer);
  return link == nullptr ? std::string_view() : link->session.disk_error;
}

}  // namespace kith
