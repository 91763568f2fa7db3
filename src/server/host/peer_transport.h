#pragma once

#include <atomic>
#include <memory>
#include <string>
#include <vector>

#include <absl/container/flat_hash_map.h>

#include "base/mutex.h"
#include "net/grpc/recent_map.h"
#include "net/local_transport.h"
#include "server/host/braid.h"
#include "server/host/listener.h"

namespace kith {

// The Transport between processes: up to two connections to each address, with wire.Peer streams.
// Envelopes for nodes of this process never leave it.
class PeerTransport final : public Transport {
 public:
  // What may wait for one connection. An envelope that finds the bound reached is dropped.
  static constexpr size_t kMaxWaitingBytes = 32 * kMiB;

  // What the listener has to be bound with.
  static Listener::Services Services();

  // `address` is where other processes reach this one. With TLS, only a caller whose certificate
  // has `peer_name` is heard. Made on the listener's poller.
  PeerTransport(Listener& listener, std::string address, const Tls& tls, std::string peer_name);
  // Destroy it after Close, and after the poller has stopped.
  ~PeerTransport() override;

  // Hangs up, and drops whatever is sent to other processes from now on. Called on the poller,
  // after Listener::StopAccepting.
  void Close();

  void Attach(NodeId node, Executor& executor, Callback<const EnvelopePtr&> receive) override;
  void Detach(NodeId node) override;
  void Send(EnvelopePtr envelope) override;
  void Introduce(NodeId node, const std::string& address) override;

 private:
  class Route;

  // An address, and whether it is for frames. They have a connection of their own, since a
  // heartbeat that waits behind a flood of calls costs leases, which makes the flood worse.
  using Lane = std::pair<std::string, bool>;

  struct Outgoing {
    Lane lane;
    std::string envelope;  // An encoded wire::Envelope.
  };

  // These run on the poller.
  bool Knows(NodeId node);
  void SendOutgoing();
  bool Unpack(std::string_view parcel);
  void CloseIdleRoutes();

  const std::shared_ptr<Poller> poller_;
  const std::string address_;
  const Credentials credentials_;
  LocalTransport local_;
  // Envelope.cluster of this process's nodes, once they know it.
  std::atomic<uint64_t> cluster_ = 0;

  Mutex mutex_;
  RecentMap<NodeId, std::string> addresses_ ABSL_GUARDED_BY(mutex_);
  std::vector<Outgoing> outgoing_ ABSL_GUARDED_BY(mutex_);
  size_t outgoing_bytes_ ABSL_GUARDED_BY(mutex_) = 0;

  // Used on the poller only.
  absl::flat_hash_map<Lane, std::unique_ptr<Route>> routes_;
  BraidReader incoming_;
  bool closed_ = false;
  Ticker close_idle_;
};

}  // namespace kith
