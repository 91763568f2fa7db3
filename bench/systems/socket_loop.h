// Drives a peer's pipelined connections from one thread, as Kith's client does its own.
#pragma once

#include <algorithm>
#include <memory>
#include <span>
#include <thread>
#include <vector>

#include "base/executor.h"
#include "base/mutex.h"
#include "base/status.h"

namespace kith::bench {

// One connection that does not block. It is used on the loop's thread only.
class Pipeline {
 public:
  virtual ~Pipeline() = default;

  virtual int socket() const = 0;
  // Requests that have been queued and not yet answered.
  virtual size_t open() const = 0;

  // Sends what it can, and returns whether more is left.
  virtual StatusOr<bool> Send() = 0;
  // Reads what has come, and runs the callbacks of the requests that it completes.
  virtual Status Receive() = 0;
  // Ends the open requests with an error.
  virtual void Fail(const Status& status) = 0;
};

// Whatever is queued in one turn of the loop leaves in one write.
class SocketLoop {
 public:
  // The pipelines outlive it, and have no open requests when it is destroyed.
  explicit SocketLoop(const std::vector<Pipeline*>& pipelines);
  ~SocketLoop();

  // Runs `task` on the loop's thread: at once, if that is this one.
  template <typename Function>
  void Run(Function task) {
    std::this_thread::get_id() == thread_.get_id() ? task() : Post(std::move(task));
  }

 private:
  struct Member {
    Pipeline* pipeline;
    Status broken;  // An error here lasts, since a benchmark does not reconnect.
  };

  void Post(Task task);
  bool RunPosted();
  void Poll();

  std::vector<Member> members_;
  const int wake_;

  Mutex mutex_;
  std::vector<Task> posted_ ABSL_GUARDED_BY(mutex_);
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;

  std::thread thread_;
};

template <typename Connection>
Connection& LeastBusy(std::span<const std::unique_ptr<Connection>> connections) {
  return **std::ranges::min_element(connections, {}, [](const auto& one) { return one->open(); });
}

template <typename Connection>
std::vector<Pipeline*> AsPipelines(const std::vector<std::unique_ptr<Connection>>& connections) {
  std::vector<Pipeline*> pipelines(connections.size());
  std::ranges::transform(connections, pipelines.begin(), [](const auto& one) { return one.get(); });
  return pipelines;
}

}  // namespace kith::bench
