#include "net/circuits.h"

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

// The state of a circuit that is thrown away when its session ends.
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
  // The state of the peer's disk and of its own circuits, as it last reported them.
  std::string disk_error;
  wire::Pressure pressure;
  std::vector<ShardId> out_of_touch;
  std::vector<ShardId> unreachable;
};

}  // namespace

struct Circuits::Circuit {
  NodeId peer = 0;
  uint64_t own_nonce = 0;
  uint64_t peer_nonce = 0;
  Instant last_contact{};
  // When the peer's present run last sent a frame, and when any earlier run may have.
  Instant heard_at{};
  Instant earlier_run_heard_at{};
  uint64_t earlier_runs_last_session = 0;
  bool has_resigned = false;
  int beats_without_contact = 0;
  Instant last_flush{};
  Instant flush_due = Instant::max();
  bool flush_wanted = false;
  bool heartbeat_wanted = false;
  SessionState session;
};

Circuits::Circuits(Messenger& messenger, uint64_t generation, Handlers handlers)
    : messenger_(messenger),
      executor_(messenger.executor()),
      handlers_(std::move(handlers)),
      last_nonce_(generation << 32),
      flush_(executor_, [this] { Flush(); }),
      heartbeat_(executor_, kHeartbeatPeriod, [this] { Beat(); }) {}

Circuits::~Circuits() = default;

Circuits::Circuit* Circuits::Find(NodeId peer) const {
  const auto found = circuits_.find(peer);
  return found == circuits_.end() ? nullptr : found->second.get();
}

Circuits::Circuit& Circuits::FindOrOpen(NodeId peer) {
  std::unique_ptr<Circuit>& circuit = circuits_[peer];
  if (!circuit) {
    circuit = std::make_unique<Circuit>(
        Circuit{.peer = peer, .own_nonce = ++last_nonce_, .earlier_run_heard_at = executor_.Now()});
    SendHeartbeat(peer);
  }
  return *circuit;
}

void Circuits::Open(NodeId peer) { FindOrOpen(peer); }
void Circuits::Close(NodeId peer) { circuits_.erase(peer); }

void Circuits::EndSession(NodeId peer) {
  Circuit* circuit = Find(peer);
  if (circuit == nullptr) return;
  circuit->own_nonce = ++last_nonce_;
  circuit->session = {};
  SendHeartbeat(peer);
}

void Circuits::Receive(NodeId peer, const wire::Frame& frame) {
  Circuit& circuit = FindOrOpen(peer);
  if (frame.sender_nonce() < circuit.peer_nonce) return;
  if (GenerationOf(frame.sender_nonce()) != GenerationOf(circuit.peer_nonce)) {
    circuit.earlier_run_heard_at = LastRenewal(peer);
    circuit.earlier_runs_last_session = last_session_;
    circuit.has_resigned = false;
  }
  circuit.heard_at = executor_.Now();
  if (frame.sender_nonce() > circuit.peer_nonce) {
    circuit.peer_nonce = frame.sender_nonce();
    circuit.session = {};
    SendHeartbeat(peer);
  }
  SessionState& session = circuit.session;
  circuit.has_resigned |= frame.resigned();
  if (circuit.has_resigned) session.fresh_until = {};
  if (frame.sent_at() >= session.peer_clock) {
    session.peer_clock = frame.sent_at();
    session.disk_error = frame.disk_error();
    if (frame.has_pressure()) session.pressure = frame.pressure();
    session.out_of_touch.assign(frame.out_of_touch().begin(), frame.out_of_touch().end());
    session.unreachable.assign(frame.unreachable().begin(), frame.unreachable().end());
  }
  if (frame.receiver_nonce() != circuit.own_nonce) return;

  const bool echoes = frame.echo() > session.last_echo || session.id == 0;
  if (echoes) circuit.last_contact = executor_.Now();
  // The frames of a burst all have one echo, and a busy node may take seconds to work through them.
  // Either end is then slow, and not cut off.
  const bool advances =
      (!frame.items().empty() && frame.sequence() == session.last_received + 1) ||
      (!session.unacknowledged.empty() &&
       frame.ack() >= session.unacknowledged.front().envelope->frame().sequence());
  if ((echoes || advances) &&
      std::exchange(circuit.beats_without_contact, 0) >= kBeatsUntilUnreachable)
    std::erase(unreachable_, ShardOf(peer));
  session.last_echo = std::max(session.last_echo, frame.echo());
  if (session.id == 0) {
    session.id = ++last_session_;
    SendHeartbeat(peer);
    handlers_.on_session(peer);
  }
  const uint64_t session_id = session.id;
  if (!frame.items().empty()) {
    Acknowledge(circuit, frame);
    if (frame.sequence() == session.last_received + 1) {
      session.last_received = frame.sequence();
      for (const wire::Item& item : frame.items()) {
        if (session.id != session_id) return;  // A handler's sends overflowed the backlog.
        handlers_.on_item(peer, item);
      }
    }
  }
  if (session.id == 0) return;
  if (frame.sequence() <= session.last_received && frame.echo() > 0 && !circuit.has_resigned) {
    Refresh(circuit, Instant(frame.echo()) + kLease);
  }
  HandleAck(circuit, frame);
}

void Circuits::Acknowledge(Circuit& circuit, const wire::Frame& frame) {
  circuit.heartbeat_wanted = true;
  SessionState& session = circuit.session;
  session.bytes_to_acknowledge += frame.ByteSizeLong();
  const bool shows_gap = frame.sequence() != session.last_received + 1;
  // The leader's circuit is quiet, and operators wait for its backlog.
  const bool is_between_shards = IsShardNode(circuit.peer) && IsShardNode(messenger_.self());
  if (shows_gap || !is_between_shards || session.bytes_to_acknowledge >= kMaxUnacknowledgedBytes) {
    return RequestFlush(circuit);
  }
  if (!is_bulk_) FlushBy(circuit, executor_.Now() + kMaxAckDelay);
}

void Circuits::Refresh(Circuit& circuit, Instant until) {
  circuit.session.fresh_until = std::max(circuit.session.fresh_until, until);
  if (out_of_touch_.empty() || !IsShardNode(circuit.peer) || until <= executor_.Now()) return;
  if (std::erase(out_of_touch_, ShardOf(circuit.peer)) > 0) BeatSoon();
}

void Circuits::BeatSoon() {
  for (const auto& [peer, circuit] : circuits_) SendHeartbeat(peer);
}

void Circuits::SetDoubted(std::vector<ShardId> shards) {
  if (std::exchange(doubted_, std::move(shards)) != doubted_) BeatSoon();
}

void Circuits::HandleAck(Circuit& circuit, const wire::Frame& frame) {
  SessionState& session = circuit.session;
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
  if (session.in_flight < session.unacknowledged.size()) RequestFlush(circuit);
  if (session.backlog_bytes < backlog_before && handlers_.on_progress) {
    handlers_.on_progress(circuit.peer);
  }
}

void Circuits::Send(NodeId peer, wire::Item item, Haste haste) {
  Circuit* circuit = Find(peer);
  if (circuit == nullptr || circuit->session.id == 0) return;
  SessionState& session = circuit->session;
  if (session.backlog_bytes > kMaxCircuitBacklogBytes) return EndSession(peer);
  if (!session.open_frame) session.open_frame = messenger_.NewEnvelope(peer);
  const size_t bytes = item.ByteSizeLong() + kItemOverheadBytes;
  *session.open_frame->mutable_frame()->add_items() = std::move(item);
  session.open_bytes += bytes;
  session.backlog_bytes += bytes;
  const bool is_full =
      session.open_bytes >=
      (IsShardNode(messenger_.self()) ? kFrameTargetBytes : kLeaderFrameTargetBytes);
  if (is_full) Seal(*circuit);
  const bool is_bulk = is_bulk_ && IsShardNode(peer);
  if (is_full || (haste == Haste::kNow && !is_bulk)) return RequestFlush(*circuit);
  if (!is_bulk) FlushBy(*circuit, circuit->last_flush + kLazyPeriod);
}

// A frame's echo is read after all earlier items are in it or in frames before it. The lease rests
// on that.
void Circuits::Stamp(Circuit& circuit, wire::Frame& frame) {
  frame.set_sender_nonce(circuit.own_nonce);
  frame.set_receiver_nonce(circuit.peer_nonce);
  frame.set_sequence(circuit.session.last_sealed);
  frame.set_ack(circuit.session.last_received);
  frame.set_sent_at(executor_.Now().count());
  frame.set_echo(circuit.session.peer_clock);
  frame.set_resigned(has_resigned_);
  if (!disk_error_.empty()) frame.set_disk_error(disk_error_);
  frame.mutable_out_of_touch()->Add(out_of_touch_.begin(), out_of_touch_.end());
  frame.mutable_out_of_touch()->Add(doubted_.begin(), doubted_.end());
  frame.mutable_unreachable()->Add(unreachable_.begin(), unreachable_.end());
  if (handlers_.stamp) handlers_.stamp(circuit.peer, circuit.session.id != 0, frame);
}

void Circuits::Seal(Circuit& circuit) {
  SessionState& session = circuit.session;
  ++session.last_sealed;
  Stamp(circuit, *session.open_frame->mutable_frame());
  session.unacknowledged.push_back({std::exchange(session.open_frame, nullptr),
                                    std::exchange(session.open_bytes, 0), Instant(),
                                    executor_.Now()});
}

void Circuits::RequestFlush(Circuit& circuit) {
  circuit.flush_wanted = true;
  flush_.Request();
}

void Circuits::FlushBy(Circuit& circuit, Instant due) {
  if (circuit.flush_wanted || circuit.flush_due <= due) return;
  const Duration wait = due - executor_.Now();
  if (wait <= Duration::zero()) return RequestFlush(circuit);
  circuit.flush_due = due;
  executor_.After(wait, lifetime_.IfAlive([this, peer = circuit.peer, due] {
    Circuit* const waiting = Find(peer);
    if (waiting != nullptr && waiting->flush_due == due) RequestFlush(*waiting);
  }));
}

void Circuits::Flush() {
  for (auto& [peer, circuit] : circuits_) {
    if (!std::exchange(circuit->flush_wanted, false)) continue;
    SessionState& session = circuit->session;
    circuit->last_flush = executor_.Now();
    circuit->flush_due = Instant::max();
    session.bytes_to_acknowledge = 0;
    const bool sealed_now = session.open_frame != nullptr;
    if (sealed_now) Seal(*circuit);
    while (session.in_flight < session.unacknowledged.size() &&
           session.in_flight_bytes < kWindowBytes) {
      SealedFrame& frame = session.unacknowledged[session.in_flight++];
      session.in_flight_bytes += frame.bytes;
      frame.sent_at = executor_.Now();
      messenger_.Send(frame.envelope);
    }
    const bool said_already = sealed_now && session.in_flight == session.unacknowledged.size();
    if (std::exchange(circuit->heartbeat_wanted, false) && !said_already) {
      const std::shared_ptr<wire::Envelope> heartbeat = messenger_.NewEnvelope(peer);
      Stamp(*circuit, *heartbeat->mutable_frame());
      messenger_.Send(heartbeat);
    }
  }
}

void Circuits::Beat() {
  const Instant now = executor_.Now();
  out_of_touch_.clear();
  unreachable_.clear();
  for (auto& [peer, circuit] : circuits_) {
    circuit->beats_without_contact =
        std::min(circuit->beats_without_contact + 1, kBeatsUntilUnreachable);
    if (IsShardNode(peer) && circuit->beats_without_contact == kBeatsUntilUnreachable)
      unreachable_.push_back(ShardOf(peer));
    if (IsShardNode(peer) && now >= circuit->session.fresh_until)
      out_of_touch_.push_back(ShardOf(peer));
    if (circuit->session.id != 0 && now - circuit->last_contact > kMaxSilence) EndSession(peer);
    circuit->heartbeat_wanted = true;
    circuit->flush_wanted = true;
  }
  Flush();
}

uint64_t Circuits::Session(NodeId peer) const {
  const Circuit* circuit = Find(peer);
  return circuit == nullptr ? 0 : circuit->session.id;
}

bool Circuits::IsFresh(NodeId peer, uint64_t session, Instant now,
                       std::span<const ShardId> through) const {
  const Circuit* circuit = Find(peer);
  if (circuit == nullptr || circuit->session.id != session || now >= circuit->session.fresh_until)
    return false;
  const std::vector<ShardId>& lost = circuit->session.out_of_touch;
  return std::ranges::find_first_of(lost, through) == lost.end();
}

ShardMask Circuits::ReadFreshness(Instant now, FreshnessByShard& by_shard) const {
  ShardMask stale = 0;
  for (const auto& [peer, circuit] : circuits_) {
    if (!IsShardNode(peer)) continue;
    const ShardId shard = ShardOf(peer);
    if (circuit->session.id == 0 || now >= circuit->session.fresh_until) {
      stale |= MaskOf(shard);
      continue;
    }
    if (shard >= by_shard.size()) by_shard.resize(shard + 1);
    by_shard[shard].session = circuit->session.id;
    for (const ShardId lost : circuit->session.out_of_touch)
      by_shard[shard].out_of_touch |= MaskOf(lost);
  }
  return stale;
}

Instant Circuits::LastContact(NodeId peer) const {
  const Circuit* circuit = Find(peer);
  return circuit == nullptr ? Instant::zero() : circuit->last_contact;
}

Instant Circuits::LastRenewal(NodeId peer, uint32_t session) const {
  const Circuit* circuit = Find(peer);
  if (circuit == nullptr) return executor_.Now();  // One may just have been closed.
  const bool is_of_earlier_run = session != 0 && session <= circuit->earlier_runs_last_session;
  return circuit->has_resigned || is_of_earlier_run
             ? circuit->earlier_run_heard_at
             : std::max(circuit->heard_at, circuit->earlier_run_heard_at);
}

void Circuits::Resign() {
  has_resigned_ = true;
  BeatSoon();
}

bool Circuits::HasResigned(NodeId peer) const {
  const Circuit* circuit = Find(peer);
  return circuit != nullptr && circuit->has_resigned;
}

std::span<const ShardId> Circuits::UnreachableFrom(NodeId peer) const {
  const Circuit* circuit = Find(peer);
  return circuit == nullptr ? std::span<const ShardId>() : circuit->session.unreachable;
}

size_t Circuits::Backlog(NodeId peer) const {
  const Circuit* circuit = Find(peer);
  return circuit == nullptr ? 0 : circuit->session.backlog_bytes;
}

Duration Circuits::Lag(NodeId peer) const {
  const Circuit* circuit = Find(peer);
  if (circuit == nullptr || circuit->session.unacknowledged.empty()) return Duration::zero();
  return executor_.Now() - circuit->session.unacknowledged.front().sealed_at;
}

Duration Circuits::LongestLagOfShards() const {
  const Instant now = executor_.Now();
  Duration longest = Duration::zero();
  for (const auto& [peer, circuit] : circuits_) {
    if (IsShardNode(peer) && now < circuit->heard_at + 2 * kHeartbeatPeriod)
      longest = std::max(longest, Lag(peer));
  }
  return longest;
}

const wire::Pressure& Circuits::PressureOn(NodeId peer) const {
  const Circuit* circuit = Find(peer);
  return circuit == nullptr ? wire::Pressure::default_instance() : circuit->session.pressure;
}

void Circuits::SendHeartbeat(NodeId peer) {
  Circuit* circuit = Find(peer);
  if (circuit == nullptr) return;
  circuit->heartbeat_wanted = true;
  RequestFlush(*circuit);
}

void Circuits::SetDiskError(std::string error) { disk_error_ = std::move(error); }

std::string_view Circuits::DiskErrorOf(NodeId peer) const {
  const Circuit* circuit = Find(peer);
  return circuit == nullptr ? std::string_view() : circuit->session.disk_error;
}

}  // namespace kith
