#include "net/local_transport.h"

#include <algorithm>
#include <deque>
#include <list>
#include <vector>

#include "base/check.h"
#include "base/mutex.h"
#include "kith/internal/messages.pb.h"

namespace kith {

namespace {

// A mailbox delivers for this long, and then lets the node's timers and sockets have a turn.
constexpr Duration kMailboxTurn = std::chrono::milliseconds(2);
// Frames that have waited this long get a longer turn, of their own.
constexpr Duration kMaxFrameDelay = std::chrono::milliseconds(100);
constexpr Duration kCatchUpTurn = std::chrono::milliseconds(50);

struct Letter {
  EnvelopePtr envelope;
  size_t bytes = 0;
  Instant arrived{};
};

// Senders take turns, so that one's backlog does not hold up another.
class FairQueue {
 public:
  bool empty() const { return turns_.empty(); }

  bool HasAnyFromBefore(Instant time) const {
    return std::ranges::any_of(
        by_sender_, [&](const auto& queue) { return queue.second.front().arrived < time; });
  }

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

// Frames carry the heartbeats, so they never wait long for calls. A busy node would otherwise lose
// its leases or be taken for a dead one, and have still more to do.
class LocalTransport::Mailbox : public std::enable_shared_from_this<Mailbox> {
 public:
  Mailbox(Executor& executor, Callback<const EnvelopePtr&> receive)
      : executor_(executor), receive_(std::move(receive)) {}

  void Put(const EnvelopePtr& envelope, size_t bytes) {
    {
      const MutexLock lock(mutex_);
      (envelope->has_frame() ? frames_ : calls_).Push({envelope, bytes, executor_.Now()});
      if (std::exchange(scheduled_, true)) return;
    }
    Schedule();
  }

  void Close() { open_ = false; }

 private:
  void Schedule() {
    executor_.Post([self = shared_from_this()] { self->DeliverSome(); });
  }

  void DeliverSome() {
    const Instant start = executor_.Now();
    // Frames never get two such turns in a row, or an endless flood of them would starve the calls.
    catches_up_ = !catches_up_ && HasFrameFromBefore(start - kMaxFrameDelay);
    while (const EnvelopePtr envelope = Take(catches_up_)) {
      if (open_) receive_(envelope);
      const bool goes_on = catches_up_ && envelope->has_frame();
      if (executor_.Now() >= start + (goes_on ? kCatchUpTurn : kMailboxTurn)) return Schedule();
    }
  }

  bool HasFrameFromBefore(Instant time) {
    const MutexLock lock(mutex_);
    return frames_.HasAnyFromBefore(time);
  }

  // Returns null if nothing waits, and then the next Put schedules a delivery.
  EnvelopePtr Take(bool frames_first) {
    const MutexLock lock(mutex_);
    scheduled_ = !frames_.empty() || !calls_.empty();
    if (!scheduled_) return nullptr;
    const bool is_frames_turn = frames_first || !took_frame_;
    took_frame_ = calls_.empty() || (is_frames_turn && !frames_.empty());
    return (took_frame_ ? frames_ : calls_).Pop();
  }

  Executor& executor_;
  // Used on the executor only.
  Callback<const EnvelopePtr&> receive_;
  bool open_ = true;
  bool catches_up_ = false;

  Mutex mutex_;
  FairQueue frames_ ABSL_GUARDED_BY(mutex_);
  FairQueue calls_ ABSL_GUARDED_BY(mutex_);  // Replies wait here too.
  bool took_frame_ ABSL_GUARDED_BY(mutex_) = false;
  bool scheduled_ ABSL_GUARDED_BY(mutex_) = false;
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
