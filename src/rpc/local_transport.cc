#include "rpc/local_transport.h"

#include <mutex>
#include <vector>

#include "base/check.h"
#include "kith/internal/messages.pb.h"

namespace kith {

// One task on the node's executor delivers all that has gathered.
class LocalTransport::Mailbox : public std::enable_shared_from_this<Mailbox> {
 public:
  Mailbox(Executor& executor, Callback<const EnvelopePtr&> receive)
      : executor_(executor), receive_(std::move(receive)) {}

  void Put(const EnvelopePtr& envelope, size_t bytes) {
    {
      const std::lock_guard lock(mutex_);
      if (waiting_.size() >= kMaxWaitingEnvelopes || waiting_bytes_ >= kMaxWaitingBytes) return;
      waiting_.push_back(envelope);
      waiting_bytes_ += bytes;
      if (waiting_.size() > 1) return;
    }
    executor_.Post([self = shared_from_this()] { self->Empty(); });
  }

  void Close() { open_ = false; }

 private:
  void Empty() {
    {
      const std::lock_guard lock(mutex_);
      delivering_.swap(waiting_);
      waiting_bytes_ = 0;
    }
    for (EnvelopePtr& envelope : delivering_) {
      if (open_) receive_(envelope);
      envelope.reset();
    }
    delivering_.clear();
  }

  Executor& executor_;

  // Used on the executor only.
  Callback<const EnvelopePtr&> receive_;
  std::vector<EnvelopePtr> delivering_;
  bool open_ = true;

  std::mutex mutex_;
  std::vector<EnvelopePtr> waiting_;
  size_t waiting_bytes_ = 0;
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
