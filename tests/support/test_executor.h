#pragma once

#include <condition_variable>
#include <map>
#include <mutex>
#include <optional>

#include <gtest/gtest.h>

#include "base/executor.h"

namespace kith::test {

// Runs tasks only while the test waits for something. Its clock is the real one, plus skips.
class TestExecutor final : public Executor {
 public:
  void Post(Task task) override { After(Duration::zero(), std::move(task)); }

  void After(Duration delay, Task task) override {
    const std::lock_guard lock(mutex_);
    tasks_.emplace(Now() + delay, std::move(task));
    changed_.notify_one();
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
      std::unique_lock lock(mutex_);
      changed_.wait_for(lock, std::chrono::milliseconds(1));
    }
    return *std::move(result);
  }

 private:
  bool RunOne() {
    std::unique_lock lock(mutex_);
    if (tasks_.empty() || tasks_.begin()->first > Now()) return false;
    auto task = tasks_.extract(tasks_.begin());
    lock.unlock();
    task.mapped()();
    return true;
  }

  std::mutex mutex_;
  std::condition_variable changed_;
  std::multimap<Instant, Task> tasks_;
  Duration skipped_{};
};

}  // namespace kith::test
