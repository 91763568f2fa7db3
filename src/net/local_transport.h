#pragma once

#include <memory>
#include <string>

#include <absl/container/flat_hash_map.h>

#include "base/mutex.h"
#include "net/transport.h"

namespace kith {

// Carries envelopes between the nodes of one process, without copying them. A sender's frames stay
// in order, and so do its other envelopes.
class LocalTransport final : public Transport {
 public:
  // What may wait for one node, as frames and again as other envelopes. One that finds either bound
  // reached is dropped.
  static constexpr size_t kMaxWaitingEnvelopes = 65'536;
  static constexpr size_t kMaxWaitingBytes = 64 * kMiB;

  void Attach(NodeId node, Executor& executor, Callback<const EnvelopePtr&> receive) override;
  void Detach(NodeId node) override;
  void Send(EnvelopePtr envelope) override;
  void Introduce(NodeId /*node*/, const std::string& /*address*/) override {}

  // Send, for a caller that knows the encoded size. False if the recipient is not attached here.
  bool Deliver(const EnvelopePtr& envelope, size_t bytes);

 private:
  class Mailbox;

  SharedMutex mutex_;
  absl::flat_hash_map<NodeId, std::shared_ptr<Mailbox>> mailboxes_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace kith
