// Drives metadata stores from the test's own thread.
#pragma once

#include <condition_variable>
#include <map>
#include <mutex>
#include <optional>
#include <thread>

#include "cluster/process.h"
#include "meta/meta_store.h"
#include "support/testing.h"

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

using Rows = std::vector<std::pair<std::string, std::string>>;

// A handle with blocking calls.
struct MetaNode {
  StatusOr<Roster> GetRoster() const {
    return executor.Await<StatusOr<Roster>>([&](auto done) { store->GetRoster(done); });
  }
  StatusOr<Roster> Campaign() const {
    const ManagerContact self{id, fmt::format("host-{}:1", id)};
    return executor.Await<StatusOr<Roster>>([&](auto done) { store->Campaign(self, done); });
  }
  StatusOr<MetaPage> Read(const std::string& from, const std::string& to) const {
    return executor.Await<StatusOr<MetaPage>>([&](auto done) { store->Read(from, to, done); });
  }
  Status Commit(uint64_t token, const MetaChange& change) const {
    return executor.Await<Status>([&](auto done) { store->Commit(token, change, done); });
  }

  // Campaigns until it leads, and returns the token.
  uint64_t Lead() const {
    StatusOr<Roster> roster;
    EXPECT_TRUE(Eventually([&] {
      roster = Campaign();
      return roster.ok() && roster->leader == id;
    })) << roster.status();
    return roster.ok() ? roster->token : 0;
  }

  // The first page of everything.
  Rows ReadAll() const {
    const StatusOr<MetaPage> page = Read("", "\xff\xff");
    EXPECT_OK(page);
    return page.ok() ? page->rows : Rows();
  }

  TestExecutor& executor;
  NodeId id;
  std::unique_ptr<MetaStore> store;
};

}  // namespace kith::test
