// Clients that write and read without pause, and check every reply.
#pragma once

#include <atomic>
#include <memory>
#include <string>
#include <thread>
#include <vector>

#include "base/mutex.h"
#include "processes/system/checker.h"

namespace kith::test {

struct LoadOptions {
  // Whether it adds and removes edges, and whether it makes and deletes users.
  bool edges = true;
  bool users = true;
  // If not 0, it also moves users among the shards below this number.
  uint32_t move_among = 0;
  // It works on at most this many of the model's users.
  size_t max_users = 5000;
};

// Each user's counter and posts, and each pair's edges, are written by one worker alone, which
// repeats a write under its request id until it is acknowledged. So the model is exact, and so is
// the reply that each call must get. One more counter is raced for by all.
class Load {
 public:
  // Starts at once. The model has users, and is the load's until Finish.
  explicit Load(Checker& checker, const LoadOptions& options = {});
  ~Load();

  // Waits until every worker has been answered `calls` more times.
  AssertionResult Progresses(uint64_t calls = 20);
  // Lets each worker end its call. Fails if any reply was wrong, or a call never got one.
  AssertionResult Finish();
  // The same, and fails if any call had to be repeated.
  AssertionResult FinishWithoutErrors();

  // After Finish: calls, errors and the longest wait, in words.
  std::string Summary() const;

 private:
  class Worker;

  void Fail(const std::string& why) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const LoadOptions options_;
  const std::string name_;  // Keeps its users and request ids apart from other loads'.
  std::vector<std::string> users_;
  std::atomic<bool> stopping_ = false;

  mutable Mutex mutex_;
  Model& model_ ABSL_GUARDED_BY(mutex_);
  std::set<int64_t> raced_values_ ABSL_GUARDED_BY(mutex_);
  uint64_t errors_ ABSL_GUARDED_BY(mutex_) = 0;
  std::string first_error_ ABSL_GUARDED_BY(mutex_);
  double longest_wait_seconds_ ABSL_GUARDED_BY(mutex_) = 0;
  std::string failures_ ABSL_GUARDED_BY(mutex_);

  std::vector<std::unique_ptr<Worker>> workers_;
};

}  // namespace kith::test
