#include "roles/shard/call_queue.h"

#include <algorithm>

namespace kith {
namespace {

constexpr Duration kLongWait = std::chrono::milliseconds(10);
constexpr Duration kBehindMemory = std::chrono::milliseconds(100);
constexpr size_t kSwampingBytes = 1024 * CallQueue::kCallBytes;
// Longer than the time between two heartbeats, which report it.
constexpr Duration kSwampedMemory = std::chrono::milliseconds(500);

// The rest of the caller's time is for serving the call, or else the work would be in vain.
Duration MaxWaitOf(const Incoming& incoming, Instant now) {
  const Duration timeout = incoming.deadline - now;
  return std::min(incoming.call->urgent() ? MaxUrgentWait(timeout) : timeout * 3 / 4,
                  CallQueue::kMaxWait);
}

}  // namespace

CallQueue::CallQueue(Executor& executor, RunQueue::Class of_class, Callback<Incoming> serve,
                     Callback<const Incoming&> refuse, absl::AnyInvocable<bool()> is_held)
    : executor_(executor),
      serve_(std::move(serve)),
      refuse_(std::move(refuse)),
      turns_(executor, of_class, std::move(is_held)) {}

void CallQueue::Add(Incoming incoming) {
  const Instant now = executor_.Now();
  incoming.deadline = std::min(incoming.deadline, now + incoming.Timeout());
  if (turns_.IsBusy()) return Keep(std::move(incoming), now);
  const FairTurns::FlowId flow = incoming.flow();
  Dispose(std::move(incoming), now, now);
  turns_.NoteStep(flow, executor_.Now() - now);
}

bool CallQueue::KeepIfBusy(const Incoming& incoming) {
  if (!turns_.IsBusy()) return false;
  Keep(incoming, executor_.Now());
  return true;
}

void CallQueue::Keep(Incoming incoming, Instant now) {
  const FairTurns::FlowId flow = incoming.flow();
  const size_t bytes = incoming.call->ByteSizeLong() + kCallBytes;
  const auto held = bytes_of_flow_.find(flow);
  // No flow takes more than it leaves for the others.
  if ((held != bytes_of_flow_.end() ? held->second : 0) + bytes > kMaxBytes - bytes_)
    return Refuse(incoming, now);
  if (bytes_ == 0) last_wait_ = Duration::zero();
  bytes_of_flow_[flow] += bytes;
  bytes_ += bytes;
  const Instant too_late = now + MaxWaitOf(incoming, now);
  turns_.Add(flow,
             [this, flow, bytes, since = now, too_late, incoming = std::move(incoming)]() mutable {
               bytes_ -= bytes;
               const auto own = bytes_of_flow_.find(flow);
               own->second -= bytes;
               if (own->second == 0) bytes_of_flow_.erase(own);
               const Instant start = executor_.Now();
               if (start > since + kLongWait) behind_until_ = start + kBehindMemory;
               last_wait_ = start - since;
               Dispose(std::move(incoming), too_late, start);
             });
}

void CallQueue::Refuse(const Incoming& incoming, Instant now) {
  ++refused_;
  swamped_until_ = now + kSwampedMemory;
  refuse_(incoming);
}

void CallQueue::Dispose(Incoming incoming, Instant too_late, Instant now) {
  if (now > incoming.deadline) {
    ++dropped_;
  } else if (now > too_late) {
    Refuse(incoming, now);
  } else {
    serve_(std::move(incoming));
  }
}

Duration CallQueue::RecentWait() const { return bytes_ > 0 ? last_wait_ : Duration::zero(); }

bool CallQueue::IsSwamped() const {
  return bytes_ >= kSwampingBytes || executor_.Now() < swamped_until_;
}

void CallQueue::Report(const char* name, Metrics& metrics) const {
  constexpr const char* kHelp = "Calls that a shard did not serve for lack of time or room.";
  metrics.Counter("kith_shard_shed_calls_total", kHelp, refused_,
                  {{"queue", name}, {"fate", "refused"}});
  metrics.Counter("kith_shard_shed_calls_total", kHelp, dropped_,
                  {{"queue", name}, {"fate", "dropped"}});
}

}  // namespace kith
