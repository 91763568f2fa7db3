// Virtual time, and the executors that run on it. Everything in the simulator uses one thread.
#pragma once

#include <cstdint>
#include <deque>
#include <memory>
#include <queue>
#include <string>
#include <string_view>
#include <vector>

#include <absl/functional/function_ref.h>

#include "base/executor.h"
#include "base/random.h"

namespace kith::sim {

using namespace std::chrono_literals;  // NOLINT(google-build-using-namespace)

inline constexpr Duration kWallClockAtStart = std::chrono::seconds(1'700'000'000);

// One of `choices`, which is not empty.
template <typename Choices>
auto& Pick(Random& random, Choices& choices) {
  return choices[random.Below(std::size(choices))];
}

class Scheduler;

// The executor of one run of one process. Each task takes a few microseconds.
class SimExecutor final : public Executor {
 public:
  SimExecutor(Scheduler& scheduler, std::string name);

  void Post(Task task) override;
  void After(Duration delay, Task task) override;
  Instant Now() const override;
  int64_t WallMillis() const override;

  // While it is paused, its clocks run and its tasks pile up.
  void SetPaused(bool paused);
  // Drops every task, present and future.
  void Halt();
  void ShiftWallClock(Duration by) { wall_offset_ += by; }
  // The running task takes this much longer, and others wait. Returns all that it has spent.
  Duration Spend(Duration time);

  // From now on each step of work (see base/work.h) takes this long, and other tasks wait for it.
  void SetStepTime(Duration time) { step_time_ = time; }
  // The most steps that any one task has taken.
  uint64_t most_steps() const { return most_steps_; }

  bool paused() const { return paused_; }
  const std::string& name() const { return name_; }

 private:
  friend class Scheduler;

  // Runs a task whose time has come, or queues it behind the others.
  void Deliver(Task task);
  void Run(Task& task);
  void MaybeWake();
  Duration TimeInTask() const;

  Scheduler& scheduler_;
  const std::string name_;
  Duration clock_offset_;
  Duration spent_in_task_{0};
  Duration step_time_{0};
  uint64_t steps_before_task_ = 0;
  uint64_t most_steps_ = 0;
  Duration busy_until_{0};
  Duration wall_offset_;
  std::deque<Task> ready_;
  bool waking_ = false;
  bool paused_ = false;
  bool halted_ = false;
};

// The one event queue and the one source of randomness: a seed decides all that happens. While it
// exists, spdlog is silent unless KITH_SIM_LOG is set, and then shows virtual time.
class Scheduler {
 public:
  explicit Scheduler(uint64_t seed);
  ~Scheduler();
  Scheduler(const Scheduler&) = delete;
  Scheduler& operator=(const Scheduler&) = delete;

  // True time, which no node can read.
  Duration Now() const { return now_; }
  Random& random() { return random_; }
  // Uniform in [low, high].
  Duration Between(Duration low, Duration high);

  // The executor lasts as long as the scheduler.
  SimExecutor& NewExecutor(std::string name);

  // Runs `task` on `executor`, or outside any node if that is null.
  void After(Duration delay, Task task, SimExecutor* executor = nullptr);

  // Neither may be called from a task.
  void RunFor(Duration duration);
  // Returns false if `done` is still false after `limit`.
  bool RunUntil(absl::FunctionRef<bool()> done, Duration limit);

  // A hash of the time of every task and of all that was recorded. Equal runs have equal traces.
  uint64_t trace() const { return trace_; }
  void Record(uint64_t fact) { trace_ = (trace_ ^ fact ^ (trace_ >> 29)) * 0x9E3779B97F4A7C15ULL; }

  // KITH_SIM_LOG. 1: the servers' logs, faults and calls. 2: envelopes too.
  int log_level() const { return log_level_; }
  void Log(std::string_view text) const;

 private:
  friend class SimExecutor;

  struct Event {
    Duration time;
    uint64_t sequence;
    size_t slot;

    bool operator>(const Event& other) const {
      return time != other.time ? time > other.time : sequence > other.sequence;
    }
  };
  struct Slot {
    Task task;
    SimExecutor* executor = nullptr;
  };

  // Runs the next event unless it is after `deadline`.
  bool Step(Duration deadline);

  Random random_;
  const int log_level_;
  Duration now_{0};
  uint64_t sequence_ = 0;
  uint64_t trace_ = 0;
  const SimExecutor* running_ = nullptr;
  std::vector<std::unique_ptr<SimExecutor>> executors_;
  // The tasks stay put, so that the heap moves only small things.
  std::priority_queue<Event, std::vector<Event>, std::greater<>> events_;
  std::vector<Slot> slots_;
  std::vector<size_t> free_slots_;
};

}  // namespace kith::sim
