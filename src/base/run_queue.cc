#include "base/run_queue.h"

namespace kith {
namespace {

// What a microsecond of each class is charged.
constexpr std::array<int, 4> kCharges = {1, 4, 4, 16};
// It ends a turn on a clock that stands still, as the simulator's does.
constexpr int kMaxJobsPerTurn = 1024;

}  // namespace

Executor::Executor() : run_queue_(std::make_unique<RunQueue>(*this)) {}
Executor::~Executor() = default;

void RunQueue::Add(Class of_class, Task job) {
  Lane& lane = lanes_[static_cast<size_t>(of_class)];
  // A class saves nothing up while it is idle.
  lane.charged = std::max(lane.charged, least_charged_);
  lane.jobs.push_back(std::move(job));
  Schedule();
}

void RunQueue::RunOrAdd(Class of_class, Task job) {
  NextLane() == nullptr && !ShouldYield() ? job() : Add(of_class, std::move(job));
}

bool RunQueue::ShouldYield() {
  if (turn_ends_) return executor_.Now() >= *turn_ends_;
  turn_ends_ = executor_.Now() + kTurn;
  Schedule();
  return false;
}

void RunQueue::Schedule() {
  if (!std::exchange(is_scheduled_, true)) executor_.Post([this] { RunTurn(); });
}

RunQueue::Lane* RunQueue::NextLane() {
  Lane* next = nullptr;
  for (Lane& lane : lanes_) {
    if (!lane.jobs.empty() && (next == nullptr || lane.charged < next->charged)) next = &lane;
  }
  return next;
}

void RunQueue::RunTurn() {
  Lane* lane = NextLane();
  Instant now = lane != nullptr ? executor_.Now() : Instant();
  const Instant end = turn_ends_.emplace(now + kTurn);
  for (int jobs = 0; lane != nullptr && now < end && jobs < kMaxJobsPerTurn; ++jobs) {
    least_charged_ = lane->charged;
    Task job = std::move(lane->jobs.front());
    lane->jobs.pop_front();
    job();
    const Instant start = std::exchange(now, executor_.Now());
    lane->charged += (now - start) * kCharges[lane - lanes_.data()];
    lane = NextLane();
  }
  turn_ends_.reset();
  is_scheduled_ = lane != nullptr;
  // A timer and not a post, so that the other timers that are due run first.
  if (is_scheduled_) executor_.After(Duration::zero(), [this] { RunTurn(); });
}

}  // namespace kith
