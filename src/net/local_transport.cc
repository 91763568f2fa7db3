#include "net/local_transport.h"

#include <algorithm>
#include <deque>
#include <list>
#include <vector>

#include "base/check.h"
#include "base/mutex.h"
#include "base/run_queue.h"
#include "kith/internal/messages.pb.h"

namespace kith {

namespace {

struct Letter {
  EnvelopePtr envelope;
  size_t bytes = 0;
};

// Senders take turns, so that one's backlog does not hold up another.
class FairQueue {
 public:
  bool empty() const { return turns_.empty(); }

  // Drops the letter if the queue is full.
  void Push(Letter letter) {
    if (letters_ >= LocalTransport::kMaxWaitingEnvelopes) return;
    if (bytes_ >= LocalTransport::kMaxWaitingBytes) return;
    ++letters_;
    bytes_ += letter.bytes;
    const NodeId sender = letter.envelope->from();
    std::list<Letter>& queue = by_sender_[sender];
    if (queue.empty()) turns_.push_back(sender);
    queue.push_back(std::move(letter));
  }

  EnvelopePtr Pop() {
    const auto queue = by_sender_.find(turns_.front());
    turns_.pop_front();
    Letter letter = std::move(queue->second.front());
    queue->second.pop_front();
    queue->second.empty() ? by_sender_.erase(queue) : turns_.push_back(queue->first);
    --letters_;
    bytes_ -= letter.bytes;
    return std::move(letter.envelope);
  }

 private:
  absl::flat_hash_map<NodeId, std::list<Letter>> by_sender_;
  std::deque<NodeId> turns_;
  size_t letters_ = 0;
  size_t bytes_ = 0;
};

}  // namespace

// Frames wait apart from calls and replies, in a class of their own.
class LocalTransport::Mailbox : public std::enable_shared_from_this<Mailbox> {
 public:
  Mailbox(Executor& executor, Callback<const EnvelopePtr&> receive)
      : executor_(executor), receive_(std::move(receive)) {}

  void Put(const EnvelopePtr& envelope, size_t bytes) {
    const Class of_class = envelope->has_frame() ? Class::kFrames : Class::kCalls;
    {
      const MutexLock lock(mutex_);
      Tray& tray = TrayOf(of_class);
      tray.letters.Push({envelope, bytes});
      if (std::exchange(tray.is_scheduled, true)) return;
    }
    executor_.Post([self = shared_from_this(), of_class] {
      self->executor_.run_queue().RunOrAdd(of_class, self->Delivery(of_class));
    });
  }

  void Close() { open_ = false; }

 private:
  using Class = RunQueue::Class;

  struct Tray {
    FairQueue letters;
    bool is_scheduled = false;
  };

  Tray& TrayOf(Class of_class) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    return of_class == Class::kFrames ? frames_ : calls_;
  }

  Task Delivery(Class of_class) {
    return [self = shared_from_this(), of_class] { self->DeliverSome(of_class); };
  }

  void DeliverSome(Class of_class) {
    RunQueue& queue = executor_.run_queue();
    while (const EnvelopePtr envelope = Take(of_class)) {
      if (open_) receive_(envelope);
      if (queue.ShouldYield()) return queue.Add(of_class, Delivery(of_class));
    }
  }

  // Returns null if nothing waits, and then the next Put schedules a delivery.
  EnvelopePtr Take(Class of_class) {
    const MutexLock lock(mutex_);
    Tray& tray = TrayOf(of_class);
    tray.is_scheduled = !tray.letters.empty();
    return tray.is_scheduled ? tray.letters.Pop() : nullptr;
  }

  Executor& executor_;
  // Used on the executor only.
  Callback<const EnvelopePtr&> receive_;
  bool open_ = true;

  Mutex mutex_;
  Tray frames_ ABSL_GUARDED_BY(mutex_);
  Tray calls_ ABSL_GUARDED_BY(mutex_);
};

void LocalTransport::Attach(NodeId node, Executor& executor, Callback<const EnvelopePtr&> receive) {
  auto mailbox = std::make_shared<Mailbox>(executor, std::move(receive));
  const WriterLock lock(mutex_);
  const bool is_new = mailboxes_.emplace(node, std::move(mailbox)).second;
  KITH_CHECK(is_new);
}

void LocalTransport::Detach(NodeId node) {
  std::shared_ptr<Mailbox> mailbox;
  {
    const WriterLock lock(mutex_);
    if (auto entry = mailboxes_.extract(node)) mailbox = std::move(entry.mapped());
  }
  if (mailbox) mailbox->Close();
}

void LocalTransport::Send(EnvelopePtr envelope) { Deliver(envelope, envelope->ByteSizeLong()); }

bool LocalTransport::Deliver(const EnvelopePtr& envelope, size_t bytes) {
  // The lock is held through the post, so that an executor is not touched once its node has
  // detached.
  const ReaderLock lock(mutex_);
  const auto found = mailboxes_.find(envelope->to());
  if (found == mailboxes_.end()) return false;
  found->second->Put(envelope, bytes);
  return true;
}

}  // namespace kith
