#pragma once

#include <memory>
#include <string>

#include "base/executor.h"
#include "base/limits.h"
#include "base/node_id.h"

namespace kith {

namespace wire {
class Envelope;
}

// Shared and immutable, so that it passes between nodes of one process without a copy.
using EnvelopePtr = std::shared_ptr<const wire::Envelope>;

// Senders keep an envelope below this.
inline constexpr size_t kMaxEnvelopeBytes = 48 * kMiB;

// Carries envelopes between nodes. It may lose, delay, repeat and reorder them, and it drops them
// rather than queue without bound. Any thread may call it.
class Transport {
 public:
  virtual ~Transport() = default;

  // From now until Detach, `receive` runs on `executor` for each envelope to `node`.
  virtual void Attach(NodeId node, Executor& executor, Callback<const EnvelopePtr&> receive) = 0;
  // Called on the node's executor, or when that has stopped. `receive` does not run afterwards.
  virtual void Detach(NodeId node) = 0;

  // Never blocks, and never delivers inside the call.
  virtual void Send(EnvelopePtr envelope) = 0;

  // Says where a node of another process listens. The sender of an envelope needs no introduction,
  // but only this changes the address of a shard that is known.
  virtual void Introduce(NodeId node, const std::string& address) = 0;
};

}  // namespace kith
