#pragma once

#include <deque>
#include <utility>

#include <absl/container/btree_map.h>
#include <absl/container/node_hash_map.h>

#include "base/run_queue.h"

namespace kith {

// Runs the steps of several flows as one job of the run queue. Each flow's steps keep their order,
// and the flow that has had the least time goes next.
//
// That alone does not protect a light call, which passes through the thread a dozen times, and
// could wait for a heavy step at each. So a long step is followed by a rest, in which the flows
// whose last step was long do not run.
class FairTurns {
 public:
  using FlowId = std::pair<uint64_t, uint64_t>;

  static constexpr Duration kLongStep = std::chrono::milliseconds(3);
  // A rest is this much shorter than the step before it.
  static constexpr int kStepsPerRest = 3;

  // While `is_held` says so, if given, no step runs.
  FairTurns(Executor& executor, RunQueue::Class of_class, absl::AnyInvocable<bool()> is_held = {})
      : executor_(executor),
        is_held_(std::move(is_held)),
        job_(executor, of_class, [this] { Run(); }) {}

  // `step` never runs inside this call. The caller bounds how many wait.
  void Add(const FlowId& flow, Task step);
  // Unless it is busy, a step may as well be run at once, with no Task. NoteStep is then told of
  // it.
  bool IsBusy();
  void NoteStep(const FlowId& flow, Duration took);

 private:
  struct Flow {
    std::deque<Task> steps;
  };
  // Flows, by the time that they have had.
  using Line = absl::btree_multimap<Duration, FlowId>;

  void Run();
  // Null if only heavy flows wait, and they rest.
  Line* NextLine();
  void Rest(Duration time);

  Executor& executor_;
  absl::AnyInvocable<bool()> is_held_;
  // A flow with no steps stays until its turn comes, so that it still pays for its last.
  absl::node_hash_map<FlowId, Flow> flows_;
  Line light_;
  Line heavy_;
  Duration least_time_{};
  size_t waiting_ = 0;
  bool is_resting_ = false;
  QueuedJob job_;
  Lifetime lifetime_;
};

}  // namespace kith
