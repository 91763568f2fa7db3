// A node's end of the transport: calls, replies and circuit frames.
#pragma once

#include <memory>
#include <string_view>

#include <absl/container/btree_map.h>
#include <absl/container/flat_hash_map.h>

#include "base/executor.h"
#include "base/status.h"
#include "calls/patience.h"
#include "kith/internal/messages.pb.h"
#include "net/protocol.h"
#include "net/transport.h"

namespace kith {

// Where a call's reply goes.
struct Caller {
  NodeId node = 0;
  uint64_t call_id = 0;
};

// How long a caller goes on waiting for a node that says it is at work on the call.
struct Interest {
  Instant until{};
  Presence caller;
};

// A reply that ends the call with an error.
wire::Reply ErrorReply(const Status& status);
// A reply that asks the caller to try again.
wire::Reply RetryReply(const Status& status);
Status StatusOfReply(const wire::Reply& reply);

// Calls and replies made in one turn of the executor share an envelope for each recipient.
class Messenger {
 public:
  struct Handlers {
    // The pointer keeps the call's envelope alive.
    Callback<Caller, std::shared_ptr<const wire::Call>> on_call;
    Callback<NodeId, const wire::Frame&> on_frame;
    // See SayWorking.
    Callback<Caller> on_awaited;
  };

  // `seed` must differ at every start, so that replies to an earlier run match no call.
  Messenger(Executor& executor, Transport& transport, NodeId self, uint64_t seed,
            Handlers handlers);
  ~Messenger();

  NodeId self() const { return self_; }
  Executor& executor() { return executor_; }

  // From now on, nodes of other clusters are refused.
  void SetClusterId(std::string_view cluster_id);

  // Sends `call` once. `done` runs once, never inside this call, with the reply or, a little after
  // `timeout`, with a RetryReply. While the `interest` lasts, each SayWorking of the other node
  // starts that timeout afresh.
  void Call(NodeId to, wire::Call call, Duration timeout, Callback<const wire::Reply&> done,
            Interest interest = {});
  // Times out the calls to `node` without waiting.
  void Abandon(NodeId node);

  void Reply(const Caller& caller, wire::Reply reply);
  // Asks the caller to keep waiting. If it will, `on_awaited` runs, unless a message is lost.
  void SayWorking(const Caller& caller);

  // Circuits make their own envelopes with this, since they keep them to send them again.
  std::shared_ptr<wire::Envelope> NewEnvelope(NodeId to) const;
  void Send(EnvelopePtr envelope);

 private:
  struct Pending {
    NodeId to = 0;
    Instant deadline;
    Callback<const wire::Reply&> done;
    Duration timeout;
    Interest interest;
  };

  struct Outgoing {
    std::shared_ptr<wire::Envelope> envelope;
    size_t bytes = 0;
  };

  wire::Envelope& EnvelopeFor(NodeId to, size_t bytes);
  void Flush();
  void Receive(const EnvelopePtr& envelope);
  void KeepWaiting(NodeId node, uint64_t call_id);
  void RefuseOtherProtocol(const wire::Envelope& envelope);
  void RefuseCalls(const wire::Envelope& envelope, const Status& why);
  void ScheduleExpiry();
  void Expire();

  Executor& executor_;
  Transport& transport_;
  const NodeId self_;
  Handlers handlers_;
  uint64_t cluster_hash_ = kAnyCluster;
  Instant next_complaint_{};
  uint64_t next_call_id_;
  absl::flat_hash_map<uint64_t, Pending> pending_;
  absl::btree_map<NodeId, Outgoing> outgoing_;
  bool expiry_scheduled_ = false;
  Deferred flush_;
  Lifetime lifetime_;
};

}  // namespace kith
