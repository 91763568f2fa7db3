#pragma once

#include <cstddef>
#include <memory>
#include <optional>

#include "base/mutex.h"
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
  Mutex mutex_;
  CondVar changed_;
  size_t starting_ ABSL_GUARDED_BY(mutex_) = 0;
  std::optional<Status> stop_ ABSL_GUARDED_BY(mutex_);
  const std::unique_ptr<EventLoop> signals_ = EventLoop::Start("kith-signals");
};

}  // namespace kith::kithd
