#pragma once

#include <deque>

#include "base/run_queue.h"
#include "cluster/incoming.h"

namespace kith {

// Serves calls as they come, and keeps those that come after the run queue's turn is over.
class CallQueue {
 public:
  // `refuse` gets the calls that there is no room for, and those whose callers have given up.
  CallQueue(Executor& executor, Callback<Incoming> serve, Callback<const Incoming&> refuse);

  void Add(Incoming incoming);

 private:
  struct Waiting {
    Incoming incoming;
    Instant since;
  };

  void Resume();

  Executor& executor_;
  Callback<Incoming> serve_;
  Callback<const Incoming&> refuse_;
  std::deque<Waiting> waiting_;
  QueuedJob resume_;
};

}  // namespace kith
