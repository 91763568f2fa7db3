#pragma once

#include <deque>

#include <absl/functional/function_ref.h>

#include "base/executor.h"
#include "cluster/incoming.h"

namespace kith {

// Serves calls as they come, but steps aside every few milliseconds. However many are waiting,
// heartbeats and replication go on, and a busy shard is not taken for a dead one.
class CallQueue {
 public:
  // `refuse` gets the calls that there is no room for, and those whose callers have given up.
  CallQueue(Executor& executor, Callback<Incoming> serve, Callback<const Incoming&> refuse);

  void Add(Incoming incoming);
  // Runs `read` now, ahead of the queue, unless such reads have held up other work for too long.
  void RunAheadIfFair(absl::FunctionRef<void()> read);

 private:
  struct Waiting {
    Incoming incoming;
    Instant since;
  };

  void Serve(Incoming incoming);
  void Resume();

  Executor& executor_;
  Callback<Incoming> serve_;
  Callback<const Incoming&> refuse_;
  std::deque<Waiting> waiting_;
  Duration busy_for_{};   // The time spent serving since the queue last stepped aside.
  Duration ahead_for_{};  // The time spent lately on reads that ran ahead of the queue.
  Lifetime lifetime_;
};

}  // namespace kith
