// The threads that real nodes run on.
#pragma once

#include <cstddef>
#include <memory>
#include <string>

#include "base/executor.h"

namespace kith {

// An executor with a thread of its own, running from the start. Several nodes may share one.
class EventLoop : public Executor {
 public:
  // `name` labels the thread in profiles and debuggers.
  static std::unique_ptr<EventLoop> Start(const std::string& name);

  // Waits for the tasks in hand and drops the others, as it does those posted later. The destructor
  // does the same. Not from the loop's own thread.
  virtual void Stop() = 0;

  // From now on SIGTERM and SIGINT run `handler` on this loop and do not end the process. Call it
  // at most once.
  virtual void OnStopSignal(Task handler) = 0;
};

// Threads for tasks that wait, such as for the disk. Any thread may call it.
class BlockingPool {
 public:
  static std::unique_ptr<BlockingPool> Start(size_t threads);
  // Destroying the pool finishes the tasks that it has been given.
  virtual ~BlockingPool() = default;

  // Tasks queue while every thread is busy: callers bound how many they have open.
  virtual void Run(Task task) = 0;
};

}  // namespace kith
