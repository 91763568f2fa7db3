#include "roles/shard/call_queue.h"

namespace kith {
namespace {

constexpr size_t kMaxQueuedCalls = 65'536;
// A router sends a call again after this long.
constexpr Duration kMaxQueueTime = std::chrono::seconds(1);

}  // namespace

CallQueue::CallQueue(Executor& executor, Callback<Incoming> serve, Callback<const Incoming&> refuse)
    : executor_(executor),
      serve_(std::move(serve)),
      refuse_(std::move(refuse)),
      resume_(executor, RunQueue::Class::kCalls, [this] { Resume(); }) {}

void CallQueue::Add(Incoming incoming) {
  if (waiting_.empty() && !resume_.Yields()) return serve_(std::move(incoming));
  if (waiting_.size() == kMaxQueuedCalls) return refuse_(incoming);
  waiting_.push_back({std::move(incoming), executor_.Now()});
}

void CallQueue::Resume() {
  const Instant too_old = executor_.Now() - kMaxQueueTime;
  while (!waiting_.empty()) {
    Waiting next = std::move(waiting_.front());
    waiting_.pop_front();
    next.since < too_old ? refuse_(next.incoming) : serve_(std::move(next.incoming));
    if (!waiting_.empty() && resume_.Yields()) return;
  }
}

}  // namespace kith
