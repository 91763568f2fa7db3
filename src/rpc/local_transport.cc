#include "rpc/local_transport.h"

#include <deque>
#include <list>
#include <mutex>
#include <vector>

#include "base/check.h"
#include "kith/internal/messages.pb.h"

namespace kith {

namespace {

// Then the node's timers, and its sockets, get their turn.
constexpr Duration kMailboxTurn = std::chrono::milliseconds(2);

}  // namespace

// Senders take turns, so that one's backlog does not delay another's heartbeats. A busy node would
// otherwise be taken for a dead one, and have still more to do.
class LocalTransport::Mailbox : public std::enable_shared_from_this<Mailbox> {
 public:
  Mailbox(Executor& executor, Callback<const EnvelopePtr&> receive)
      : executor_(executor), receive_(std::move(receive)) {}

  void Put(const EnvelopePtr& envelope, size_t bytes) {
    {
      const std::lock_guard lock(mutex_);
      if (envelopes_ >= kMaxWaitingEnvelopes || bytes_ >= kMaxWaitingBytes) return;
      ++envelopes_;
      bytes_ += bytes;
      std::list<Letter>& queue = by_sender_[envelope->from()];
      if (queue.empty()) turns_.push_back(envelope->from());
      queue.push_back({envelope, bytes});
      if (std::exchange(scheduled_, true)) return;
    }
    Schedule();
  }

  void Close() { open_ = false; }

 private:
  struct Letter {
    EnvelopePtr envelope;
    size_t bytes = 0;
  };

  void Schedule() {
    executor_.Post([self = shared_from_this()] { self->DeliverSome(); });
  }

  void DeliverSome() {
    const Instant end = executor_.Now() + kMailboxTurn;
    while (const EnvelopePtr envelope = Take()) {
      if (open_) receive_(envelope);
      if (executor_.Now() >= end) return Schedule();
    }
  }

  // Null if there is none, and then the next Put schedules a delivery.
  EnvelopePtr Take() {
    const std::lock_guard lock(mutex_);
    scheduled_ = !turns_.empty();
    if (!scheduled_) return nullptr;
    const auto queue = by_sender_.find(turns_.front());
    turns_.pop_front();
    Letter letter = std::move(queue->second.front());
    queue->second.pop_front();
    queue->second.empty() ? by_sender_.erase(queue) : turns_.push_back(queue->first);
    --envelopes_;
    bytes_ -= letter.bytes;
    return std::move(letter.envelope);
  }

  Executor& executor_;
  // Used on the executor only.
  Callback<const EnvelopePtr&> receive_;
  bool open_ = true;

  std::mutex mutex_;  // Guards what follows.
  absl::flat_hash_map<NodeId, std::list<Letter>> by_sender_;
  std::deque<NodeId> turns_;
  size_t envelopes_ = 0;
  size_t bytes_ = 0;
  bool scheduled_ = false;
};

void LocalTransport::Attach(NodeId node, Executor& executor, Callback<const EnvelopePtr&> receive) {
  auto mailbox = std::make_shared<Mailbox>(executor, std::move(receive));
  const std::unique_lock lock(mutex_);
  const bool is_new = mailboxes_.emplace(node, std::move(mailbox)).second;
  KITH_CHECK(is_new);
}

void LocalTransport::Detach(NodeId node) {
  std::unique_lock lock(mutex_);
  const auto entry = mailboxes_.extract(node);
  lock.unlock();
  if (entry) entry.mapped()->Close();
}

void LocalTransport::Send(EnvelopePtr envelope) { Deliver(envelope, envelope->ByteSizeLong()); }

bool LocalTransport::Deliver(const EnvelopePtr& envelope, size_t bytes) {
  // Held through the post, so that an executor is not touched once its node has detached.
  const std::shared_lock lock(mutex_);
  const auto found = mailboxes_.find(envelope->to());
  if (found == mailboxes_.end()) return false;
  found->second->Put(envelope, bytes);
  return true;
}

}  // namespace kith
