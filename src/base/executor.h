// Time and scheduling, behind one interface so that a simulator can supply both.
#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <utility>

#include <absl/functional/any_invocable.h>

namespace kith {

using Duration = std::chrono::microseconds;
// A reading of a monotonic clock: positive, and comparable only within one process.
using Instant = Duration;

inline double ToSeconds(Duration time) { return std::chrono::duration<double>(time).count(); }

template <typename... Args>
using Callback = absl::AnyInvocable<void(Args...)>;
using Task = Callback<>;

class RunQueue;

// Runs one node's tasks, one at a time, so a node needs no locks. Any thread may call it.
class Executor {
 public:
  Executor();
  virtual ~Executor();

  // Runs `task` later, never inside this call, and after the tasks posted before it.
  virtual void Post(Task task) = 0;
  virtual void After(Duration delay, Task task) = 0;

  virtual Instant Now() const = 0;
  // Milliseconds since 1970. It may jump; no promise rests on it.
  virtual int64_t WallMillis() const = 0;

  // Where work that may be long waits its turn. Only the executor's own tasks may use it.
  RunQueue& run_queue() { return *run_queue_; }

 private:
  const std::unique_ptr<RunQueue> run_queue_;
};

// Lets an object be destroyed before the callbacks that it has handed out: those made by IfAlive
// then do nothing. Destroy it on the executor that runs them.
class Lifetime {
 public:
  Lifetime() = default;
  ~Lifetime() { *alive_ = false; }
  Lifetime(const Lifetime&) = delete;
  Lifetime& operator=(const Lifetime&) = delete;

  template <typename Function>
  auto IfAlive(Function function) const {
    return [alive = alive_, function = std::move(function)](auto&&... args) mutable {
      if (*alive) function(std::forward<decltype(args)>(args)...);
    };
  }

 private:
  std::shared_ptr<bool> alive_ = std::make_shared<bool>(true);
};

// Runs a task every `period`, first after one period, until it is destroyed.
class Ticker {
 public:
  Ticker(Executor& executor, Duration period, Task task)
      : executor_(executor), period_(period), task_(std::move(task)) {
    Schedule();
  }

 private:
  void Schedule() {
    executor_.After(period_, lifetime_.IfAlive([this] {
      Schedule();
      task_();
    }));
  }

  Executor& executor_;
  const Duration period_;
  Task task_;
  Lifetime lifetime_;
};

// Runs a task once after the work now waiting on the executor, however often it is requested
// before then. This is how batches form without a timer.
class Deferred {
 public:
  Deferred(Executor& executor, Task task) : executor_(executor), task_(std::move(task)) {}

  void Request() {
    if (std::exchange(requested_, true)) return;
    executor_.Post(lifetime_.IfAlive([this] {
      requested_ = false;
      task_();
    }));
  }

 private:
  Executor& executor_;
  Task task_;
  bool requested_ = false;
  Lifetime lifetime_;
};

}  // namespace kith
