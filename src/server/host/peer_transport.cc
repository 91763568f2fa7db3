#include "server/host/peer_transport.h"

#include <deque>
#include <optional>

#include <absl/container/flat_hash_set.h>
#include <google/protobuf/arena.h>
#include <spdlog/spdlog.h>

#include "base/wire_fields.h"
#include "kith/internal/messages.pb.h"
#include "net/protocol.h"
#include "server/security/certificates.h"

namespace kith {
namespace {

// How many nodes' addresses are remembered. Every start of a front end or a manager adds one.
constexpr size_t kMaxKnownNodes = 65'536;
// A parcel of several envelopes stays below this.
constexpr size_t kParcelBytes = 1 * kMiB;
// What may wait for the network thread, for all addresses together.
constexpr size_t kMaxOutgoingBytes = 128 * kMiB;
// After a failure, envelopes wait this long for the next attempt, and are dropped if that fails.
constexpr Duration kRedialDelay = std::chrono::milliseconds(100);
// The streams to an address are closed when it has been sent nothing for one to two times this
// long.
constexpr Duration kIdleTime = std::chrono::seconds(30);
// The bounds of the blocks that an envelope is parsed into. The least holds a heartbeat.
constexpr size_t kMinArenaBlockBytes = 768;
constexpr size_t kMaxArenaBlockBytes = 8 * kKiB;

const Listener::Method& SendMethod() { return *PeerTransport::Services().front()->method(0); }

// Null if the bytes are no envelope. Its many small parts share an arena, and are freed at once.
EnvelopePtr ParseEnvelope(std::string_view bytes) {
  google::protobuf::ArenaOptions options;
  options.start_block_size = options.max_block_size =
      std::min(kMinArenaBlockBytes + 4 * bytes.size(), kMaxArenaBlockBytes);
  auto arena = std::make_shared<google::protobuf::Arena>(options);
  auto* envelope = google::protobuf::Arena::CreateMessage<wire::Envelope>(arena.get());
  if (!envelope->ParseFromArray(bytes.data(), bytes.size())) return nullptr;
  return {std::move(arena), envelope};
}

}  // namespace

// The connection of one lane, opened whenever there is something to send.
class PeerTransport::Route {
 public:
  Route(Poller& poller, const Credentials& credentials, std::string from, const Lane& lane)
      : poller_(poller),
        credentials_(credentials),
        from_(std::move(from)),
        to_(lane.first),
        // Each stream has a window of its own at the reader, and only frames have another bound.
        is_braided_(lane.second) {}

  void Add(std::string_view envelope) {
    used_ = true;
    if (waiting_bytes_ >= kMaxWaitingBytes) return;
    if (waiting_.empty() || waiting_.back().size() + envelope.size() > kParcelBytes) {
      AppendField(waiting_.emplace_back(), wire::Parcel::kAddressFieldNumber, from_);
      waiting_bytes_ += waiting_.back().size();
    }
    waiting_bytes_ -= waiting_.back().size();
    AppendField(waiting_.back(), wire::Parcel::kEnvelopesFieldNumber, envelope);
    waiting_bytes_ += waiting_.back().size();
  }

  void Flush() {
    if (waiting_.empty()) return;
    if (state_ == State::kClosed) Dial();
    if (state_ == State::kReady) Write();
  }

  // Whether anything has been added since this was last called.
  bool TakeUsed() { return std::exchange(used_, false); }

 private:
  enum class State { kClosed, kDialling, kReady, kWriting, kResting };

  void Dial() {
    state_ = State::kDialling;
    auto opened = [this] {
      if (std::exchange(failing_, false)) spdlog::info("reached {}", to_);
      state_ = State::kReady;
      Flush();
    };
    braid_.emplace(poller_, to_, PathOf(SendMethod()), credentials_, is_braided_, std::move(opened),
                   [this](const Status& why) { Fail(why); });
  }

  void Write() {
    state_ = State::kWriting;
    waiting_bytes_ -= waiting_.front().size();
    braid_->Write(std::move(waiting_.front()), [this] {
      state_ = State::kReady;
      Flush();
    });
    waiting_.pop_front();
  }

  void Fail(const Status& why) {
    if (!std::exchange(failing_, true)) spdlog::info("cannot reach {}: {}", to_, MessageOf(why));
    braid_.reset();
    waiting_.clear();
    waiting_bytes_ = 0;
    state_ = State::kResting;
    poller_.After(kRedialDelay, lifetime_.IfAlive([this] {
      state_ = State::kClosed;
      Flush();
    }));
  }

  Poller& poller_;
  const Credentials& credentials_;
  const std::string from_;
  const std::string to_;
  const bool is_braided_;
  State state_ = State::kClosed;
  std::optional<BraidWriter> braid_;
  std::deque<std::string> waiting_;  // Encoded Parcels.
  size_t waiting_bytes_ = 0;
  bool used_ = false;
  bool failing_ = false;
  Lifetime lifetime_;
};

Listener::Services PeerTransport::Services() {
  return {wire::Parcel::descriptor()->file()->FindServiceByName("Peer")};
}

PeerTransport::PeerTransport(Listener& listener, std::string address, const Tls& tls,
                             std::string peer_name)
    : poller_(listener.poller()),
      address_(std::move(address)),
      credentials_{.tls = tls, .peer = ChannelPeer::kPatient},
      addresses_(kMaxKnownNodes),
      incoming_([this](std::string_view parcel) {
        return Unpack(parcel) ? OkStatus() : InvalidArgument("the message is not a Parcel");
      }),
      close_idle_(*poller_, kIdleTime, [this] { CloseIdleRoutes(); }) {
  auto admit = [open = !tls.enabled(), name = std::move(peer_name)](const Origin& origin) {
    if (open || IsIssuedTo(origin.certificate(), name)) return OkStatus();
    return PermissionDenied(
        "only a server of the cluster, whose certificate names {}, may call this", Quote(name));
  };
  listener.AcceptStreams(
      SendMethod(), std::move(admit),
      [this](std::unique_ptr<AcceptedStream> stream) { incoming_.Add(std::move(stream)); });
}

PeerTransport::~PeerTransport() = default;

void PeerTransport::Close() {
  closed_ = true;
  routes_.clear();
  incoming_.Clear();
}

void PeerTransport::Attach(NodeId node, Executor& executor, Callback<const EnvelopePtr&> receive) {
  local_.Attach(node, executor, std::move(receive));
}

void PeerTransport::Detach(NodeId node) { local_.Detach(node); }

void PeerTransport::Introduce(NodeId node, const std::string& address) {
  if (address.empty()) return;
  const MutexLock lock(mutex_);
  addresses_.Set(node, address);
}

bool PeerTransport::Knows(NodeId node) {
  const MutexLock lock(mutex_);
  return addresses_.Find(node) != nullptr;
}

void PeerTransport::Send(EnvelopePtr envelope) {
  if (envelope->cluster() > kAnyCluster)
    cluster_.store(envelope->cluster(), std::memory_order_relaxed);
  const size_t bytes = envelope->ByteSizeLong();
  if (local_.Deliver(envelope, bytes)) return;
  if (bytes > kMaxEnvelopeBytes) return spdlog::error("dropped an envelope of {} bytes", bytes);
  std::string encoded(bytes, '\0');
  envelope->SerializeWithCachedSizesToArray(reinterpret_cast<uint8_t*>(encoded.data()));

  {
    const MutexLock lock(mutex_);
    const std::string* address = addresses_.Find(envelope->to());
    if (address == nullptr || *address == address_ || outgoing_bytes_ >= kMaxOutgoingBytes) return;
    outgoing_.push_back({{*address, envelope->has_frame()}, std::move(encoded)});
    outgoing_bytes_ += bytes;
    if (outgoing_.size() > 1) return;
  }
  poller_->Post([this] { SendOutgoing(); });
}

void PeerTransport::SendOutgoing() {
  std::vector<Outgoing> outgoing;
  {
    const MutexLock lock(mutex_);
    outgoing.swap(outgoing_);
    outgoing_bytes_ = 0;
  }
  if (closed_) return;
  std::vector<Route*> routes;
  routes.reserve(outgoing.size());
  for (const auto& [lane, envelope] : outgoing) {
    std::unique_ptr<Route>& route = routes_[lane];
    if (route == nullptr) route = std::make_unique<Route>(*poller_, credentials_, address_, lane);
    route->Add(envelope);
    routes.push_back(route.get());
  }
  for (Route* route : routes) route->Flush();
}

bool PeerTransport::Unpack(std::string_view parcel) {
  std::string sender;
  while (const std::optional<WireField> field = TakeField(parcel)) {
    if (field->number == wire::Parcel::kAddressFieldNumber) sender = field->bytes;
    if (field->number != wire::Parcel::kEnvelopesFieldNumber) continue;
    const EnvelopePtr envelope = ParseEnvelope(field->bytes);
    if (envelope == nullptr) return false;
    // The sender's address is noted, but never in place of a known shard's: another cluster has
    // shards of the same numbers, and a copied disk makes a twin.
    const uint64_t cluster = cluster_.load(std::memory_order_relaxed);
    const bool foreign = cluster != 0 && envelope->cluster() != cluster;
    if (!IsShardNode(envelope->from()) || (!foreign && !Knows(envelope->from())))
      Introduce(envelope->from(), sender);
    local_.Deliver(envelope, field->bytes.size());
  }
  return parcel.empty();
}

void PeerTransport::CloseIdleRoutes() {
  absl::flat_hash_set<std::string> in_use;
  for (const auto& [lane, route] : routes_) {
    if (route->TakeUsed()) in_use.insert(lane.first);
  }
  absl::erase_if(routes_, [&](const auto& entry) { return !in_use.contains(entry.first.first); });
}

}  // namespace kith
