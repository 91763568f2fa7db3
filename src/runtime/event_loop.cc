#include "runtime/event_loop.h"

#include <csignal>
#include <thread>
#include <vector>

#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/signal_set.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/thread_pool.hpp>

#include "base/mutex.h"
#include "runtime/threads.h"

namespace kith {
namespace {

namespace asio = boost::asio;

// How long a busy loop runs tasks before it looks at its timers, which costs a system call.
constexpr Duration kTurn = std::chrono::microseconds(500);

// Tasks wait in a queue of the loop's own. That keeps posts from all threads in one order, and
// lets a burst share one Asio handler.
class AsioLoop final : public EventLoop {
 public:
  explicit AsioLoop(const std::string& name)
      : thread_([this, name] {
          NameThisThread(name);
          context_.run();
        }) {}

  ~AsioLoop() override { Stop(); }

  void Post(Task task) override {
    {
      const MutexLock lock(mutex_);
      if (stopped_) return;
      waiting_.push_back(std::move(task));
      if (std::exchange(scheduled_, true)) return;
    }
    asio::post(context_, [this] { RunTurn(); });
  }

  void After(Duration delay, Task task) override {
    auto owner = std::make_unique<asio::steady_timer>(context_, delay);
    asio::steady_timer& timer = *owner;
    timer.async_wait([owner = std::move(owner),
                      task = std::move(task)](const boost::system::error_code& error) mutable {
      if (!error) task();
    });
  }

  Instant Now() const override { return MonotonicNow(); }
  int64_t WallMillis() const override { return WallMillisNow(); }

  void Stop() override {
    std::vector<Task> dropped;
    {
      const MutexLock lock(mutex_);
      if (std::exchange(stopped_, true)) return;
      dropped.swap(waiting_);
    }
    context_.stop();
    thread_.join();
  }

  void OnStopSignal(Task handler) override {
    on_signal_ = std::move(handler);
    signals_ = std::make_unique<asio::signal_set>(context_, SIGTERM, SIGINT);
    AwaitSignal();
  }

 private:
  void RunTurn() {
    const Instant end = Now() + kTurn;
    do {
      {
        const MutexLock lock(mutex_);
        scheduled_ = !waiting_.empty();
        if (!scheduled_) return;
        running_.swap(waiting_);
      }
      for (Task& task : running_) std::exchange(task, nullptr)();
      running_.clear();
    } while (Now() < end);
    asio::post(context_, [this] { RunTurn(); });
  }

  void AwaitSignal() {
    signals_->async_wait([this](const boost::system::error_code& error, int /*signal*/) {
      if (error) return;
      AwaitSignal();
      on_signal_();
    });
  }

  // These are declared before `context_`, since the timers destroyed with it may post.
  Mutex mutex_;
  std::vector<Task> waiting_ ABSL_GUARDED_BY(mutex_);
  bool scheduled_ ABSL_GUARDED_BY(mutex_) = false;
  bool stopped_ ABSL_GUARDED_BY(mutex_) = false;

  asio::io_context context_{1};
  asio::executor_work_guard<asio::io_context::executor_type> work_{context_.get_executor()};
  std::vector<Task> running_;
  Task on_signal_;
  std::unique_ptr<asio::signal_set> signals_;
  std::thread thread_;
};

class AsioPool final : public BlockingPool {
 public:
  explicit AsioPool(size_t threads) : pool_(threads) {}
  ~AsioPool() override { pool_.join(); }

  void Run(Task task) override { asio::post(pool_, std::move(task)); }

 private:
  asio::thread_pool pool_;
};

}  // namespace

std::unique_ptr<EventLoop> EventLoop::Start(const std::string& name) {
  return std::make_unique<AsioLoop>(name);
}

std::unique_ptr<BlockingPool> BlockingPool::Start(size_t threads) {
  return std::make_unique<AsioPool>(threads);
}

}  // namespace kith
