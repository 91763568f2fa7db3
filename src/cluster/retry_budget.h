#pragma once

#include <deque>

#include <absl/container/btree_map.h>

#include "base/executor.h"
#include "base/ids.h"

namespace kith {

// Bounds the repeats that one node has under way to each shard. They then go no faster than the
// shard answers them, however many calls have failed. Used on one executor.
class RetryBudget {
 public:
  static constexpr size_t kMaxRepeatsPerShard = 256;
  // A repeat that fails keeps its place for this long, so that quick refusals bring no storm.
  static constexpr Duration kRestAfterFailure = std::chrono::milliseconds(50);
  // After this a call leaves the line, to see whether its user has moved.
  static constexpr Duration kMaxTimeInLine = std::chrono::milliseconds(200);

  explicit RetryBudget(Executor& executor) : executor_(executor) {}

  // Runs `done` with true when the repeat may be sent, which may be inside this call. Its place
  // must then be given back. It gets false if the deadline comes first, or the time in line is up.
  void Take(ShardId shard, Instant deadline, Callback<bool> done);
  void GiveBack(ShardId shard, bool has_failed);

 private:
  struct Waiter {
    Instant leaves_at;
    Callback<bool> done;
  };
  struct Account {
    size_t taken = 0;
    std::deque<Waiter> line;  // As long as the node's own bound on calls allows.
  };

  void ScheduleSweep();
  void Sweep();

  Executor& executor_;
  absl::btree_map<ShardId, Account> accounts_;
  bool is_sweep_scheduled_ = false;
  Lifetime lifetime_;
};

}  // namespace kith
