#pragma once

#include <condition_variable>
#include <cstddef>
#include <memory>
#include <mutex>
#include <optional>

#include "base/status.h"
#include "runtime/event_loop.h"

namespace kith::kithd {

// What the main thread waits for: the nodes to start, and then a reason to stop. While this lives,
// SIGTERM or SIGINT is such a reason, and a second one ends the process at once. Thread-safe.
class Lifecycle {
 public:
  Lifecycle();

  // The process is ready when each Expect has been followed by a Started.
  void Expect();
  void Started();
  // The first reason is kept. OK is a request to stop.
  void Stop(Status reason);

  enum class Phase { kStarting, kReady, kStopping };
  // Returns kStarting only when `patience` has run out.
  Phase AwaitReady(Duration patience);
  Status AwaitStop();

 private:
  std::mutex mutex_;
  std::condition_variable changed_;
  size_t starting_ = 0;
  std::optional<Status> stop_;
  const std::unique_ptr<EventLoop> signals_ = EventLoop::Start("kith-signals");
};

}  // namespace kith::kithd
