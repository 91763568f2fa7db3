#include "roles/shard/call_queue.h"

namespace kith {
namespace {

constexpr Duration kMaxBusyTime = std::chrono::milliseconds(5);
// Reads that run ahead may take far longer, since a read costs several times as much through the
// queue.
constexpr Duration kMaxTimeAhead = std::chrono::milliseconds(50);
constexpr size_t kMaxQueuedCalls = 65'536;
// A router sends a call again after this long.
constexpr Duration kMaxQueueTime = std::chrono::seconds(1);

}  // namespace

CallQueue::CallQueue(Executor& executor, Callback<Incoming> serve, Callback<const Incoming&> refuse)
    : executor_(executor), serve_(std::move(serve)), refuse_(std::move(refuse)) {}

void CallQueue::Add(Incoming incoming) {
  if (busy_for_ < kMaxBusyTime) return Serve(std::move(incoming));
  if (waiting_.size() == kMaxQueuedCalls) return refuse_(incoming);
  waiting_.push_back({std::move(incoming), executor_.Now()});
}

void CallQueue::RunAheadIfFair(absl::FunctionRef<void()> read) {
  const Instant start = executor_.Now();
  if (ahead_for_ >= kMaxTimeAhead) return;
  if (!waiting_.empty() && waiting_.front().since < start - 2 * kMaxTimeAhead) return;
  read();
  // The count is reset early, so that none is refused unless a single turn is long.
  const bool reset_is_due = ahead_for_ >= kMaxTimeAhead / 2;
  ahead_for_ += executor_.Now() - start;
  if (reset_is_due || ahead_for_ < kMaxTimeAhead / 2) return;
  executor_.After(Duration::zero(), lifetime_.IfAlive([this] { ahead_for_ = Duration::zero(); }));
}

void CallQueue::Serve(Incoming incoming) {
  const Instant start = executor_.Now();
  serve_(std::move(incoming));
  busy_for_ += executor_.Now() - start;
  if (busy_for_ < kMaxBusyTime) return;
  // A timer and not a post, so that the other timers that are due run first.
  executor_.After(Duration::zero(), lifetime_.IfAlive([this] { Resume(); }));
}

void CallQueue::Resume() {
  busy_for_ = Duration::zero();
  const Instant too_old = executor_.Now() - kMaxQueueTime;
  while (!waiting_.empty() && busy_for_ < kMaxBusyTime) {
    Waiting next = std::move(waiting_.front());
    waiting_.pop_front();
    next.since < too_old ? refuse_(next.incoming) : Serve(std::move(next.incoming));
  }
}

}  // namespace kith
