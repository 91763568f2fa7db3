#pragma once

#include <map>
#include <optional>

#include <gtest/gtest.h>

#include "base/executor.h"
#include "base/mutex.h"

namespace kith::test {

// Runs tasks only while the test waits for something. Its clock is the real one, plus skips.
class TestExecutor final : public Executor {
 public:
  void Post(Task task) override { After(Duration::zero(), std::move(task)); }

  void After(Duration delay, Task task) override {
    const MutexLock lock(mutex_);
    tasks_.emplace(Now() + delay, std::move(task));
    changed_.NotifyOne();
  }

  Instant Now() const override {
    return skipped_ + std::chrono::duration_cast<Duration>(
                          std::chrono::steady_clock::now().time_since_epoch());
  }
  int64_t WallMillis() const override { return Now().count() / 1000; }

  // Only while no other thread uses the executor.
  void Skip(Duration time) { skipped_ += time; }

  // Runs the tasks that are due, and those that they post.
  void RunDue() {
    while (RunOne()) {
    }
  }

  // Gives `start` a callback, and runs tasks until that has been called.
  template <typename Result, typename Start>
  Result Await(Start start) {
    std::optional<Result> result;
    start([&](Result value) { result = std::move(value); });
    EXPECT_FALSE(result) << "the callback ran inside the call";
    while (!result) {
      if (RunOne()) continue;
      const MutexLock lock(mutex_);
      changed_.WaitFor(mutex_, std::chrono::milliseconds(1));
    }
    return *std::move(result);
  }

 private:
  bool RunOne() {
    Task task;
    {
      const MutexLock lock(mutex_);
      if (tasks_.empty() || tasks_.begin()->first > Now()) return false;
      task = std::move(tasks_.extract(tasks_.begin()).mapped());
    }
    task();
    return true;
  }

  Mutex mutex_;
  CondVar changed_;
  std::multimap<Instant, Task> tasks_ ABSL_GUARDED_BY(mutex_);
  Duration skipped_{};
};

}  // namespace kith::test
