#pragma once

#include <absl/container/flat_hash_map.h>

#include "base/metrics.h"
#include "cluster/incoming.h"
#include "runtime/fair_turns.h"

namespace kith {

// Serves calls as they come, and keeps those that come after the run queue's turn is over. Their
// flows then take fair turns.
class CallQueue {
 public:
  static constexpr size_t kMaxBytes = 128 * kMiB;
  // What a call counts for beyond its own size.
  static constexpr size_t kCallBytes = 2 * kKiB;
  static constexpr Duration kMaxWait = std::chrono::seconds(1);

  // `refuse` gets the calls that there is no room for, and those that have waited too long. Those
  // whose callers have given up are dropped. See FairTurns for `is_held`.
  CallQueue(Executor& executor, RunQueue::Class of_class, Callback<Incoming> serve,
            Callback<const Incoming&> refuse, absl::AnyInvocable<bool()> is_held = {});

  // Serves the call or keeps it.
  void Add(Incoming incoming);
  // Keeps the call, and returns true, unless it may be served now. That is then left to the caller.
  bool KeepIfBusy(const Incoming& incoming);

  // Whether a call has lately had to wait for long.
  bool is_behind() const { return executor_.Now() < behind_until_; }
  // How long the last call to leave the queue had waited; 0 if the queue has been empty since.
  Duration RecentWait() const;
  // Whether a call has lately been refused, or so many wait that one soon will be.
  bool IsSwamped() const;

  // `name` tells the queue from the shard's others.
  void Report(const char* name, Metrics& metrics) const;

 private:
  void Keep(Incoming incoming, Instant now);
  void Refuse(const Incoming& incoming, Instant now);
  void Dispose(Incoming incoming, Instant too_late, Instant now);

  Executor& executor_;
  Callback<Incoming> serve_;
  Callback<const Incoming&> refuse_;
  absl::flat_hash_map<FairTurns::FlowId, size_t> bytes_of_flow_;
  size_t bytes_ = 0;
  Instant behind_until_{};
  Instant swamped_until_{};
  Duration last_wait_{};
  uint64_t refused_ = 0;
  uint64_t dropped_ = 0;
  FairTurns turns_;
};

}  // namespace kith
