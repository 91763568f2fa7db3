// Shares one executor's thread among all the work on it that may be long.
//
// Such work runs in *turns* of kTurn, and asks ShouldYield between its steps. Between two turns the
// executor reads its sockets and runs its timers. So a heartbeat is sent at most a few turns and
// one step late, however much is waiting.
#pragma once

#include <array>
#include <deque>
#include <optional>

#include "base/executor.h"

namespace kith {

class RunQueue {
 public:
  // When all have work, they get the thread in the ratio 16 : 4 : 4 : 1. Frames carry the
  // heartbeats, and a node that is late with those loses its leases, and then has still more to do.
  // Chores are as pressing as calls, but each fills its turn, so a call must not queue behind them.
  enum class Class { kFrames, kCalls, kChores, kBackground };

  static constexpr Duration kTurn = std::chrono::milliseconds(1);

  explicit RunQueue(Executor& executor) : executor_(executor) {}

  // Runs `job` in a turn, after those of its class, and never inside this call.
  void Add(Class of_class, Task job);
  // As Add, but inside this call if no job is waiting and the present turn has time.
  void RunOrAdd(Class of_class, Task job);

  // Whether the present turn is over. Whoever has more to do then adds a job. Outside a turn, it
  // begins one.
  bool ShouldYield();

 private:
  struct Lane {
    std::deque<Task> jobs;
    Duration charged{};  // The time that it has had, weighted by its class.
  };

  Lane* NextLane();
  void RunTurn();
  void Schedule();

  Executor& executor_;
  std::array<Lane, 4> lanes_;
  Duration least_charged_{};
  std::optional<Instant> turn_ends_;
  bool is_scheduled_ = false;
};

// As a Deferred, but the task is a job of the run queue.
class QueuedJob {
 public:
  QueuedJob(Executor& executor, RunQueue::Class of_class, Task task)
      : queue_(executor.run_queue()), class_(of_class), task_(std::move(task)) {}

  void Request() {
    if (std::exchange(requested_, true)) return;
    queue_.Add(class_, lifetime_.IfAlive([this] {
      requested_ = false;
      task_();
    }));
  }

  // For the task, between its steps. If it returns true, the task is run again in a later turn.
  bool Yields() {
    const bool yields = queue_.ShouldYield();
    if (yields) Request();
    return yields;
  }

 private:
  RunQueue& queue_;
  const RunQueue::Class class_;
  Task task_;
  bool requested_ = false;
  Lifetime lifetime_;
};

}  // namespace kith
