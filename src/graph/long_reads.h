#pragma once

#include <deque>
#include <memory>

#include <absl/container/btree_map.h>

#include "base/metrics.h"
#include "graph/long_read.h"

namespace kith {

// Admits a shard's long reads. A few run at a time, as background work, and the others hold nothing
// but their calls. It tells their callers to keep waiting, so that none is made twice, and drops
// those that nobody waits for.
class LongReads {
 public:
  static constexpr size_t kMaxRunning = 8;
  static constexpr size_t kMaxRunningPerFlow = 4;
  // No flow has more waiting than it leaves room for.
  static constexpr size_t kMaxWaiting = 8192;

  LongReads(Executor& executor, Gatherer& gatherer)
      : executor_(executor), gatherer_(gatherer), turns_(executor, RunQueue::Class::kBackground) {}

  void Add(Incoming incoming);
  // The caller has said that it still waits.
  void OnAwaited(const Caller& caller);
  void DropAll();

  void Report(Metrics& metrics) const;

 private:
  using CallId = std::pair<NodeId, uint64_t>;

  struct Entry {
    Incoming incoming;
    Instant since;
    std::unique_ptr<LongRead> read;  // Null while it waits.
  };
  struct Flow {
    size_t running = 0;
    std::deque<CallId> waiting;
  };

  void StartSome();
  void Remove(const CallId& id);
  void Refuse(const Incoming& incoming);
  void ScheduleTick();
  void Tick();

  Executor& executor_;
  Gatherer& gatherer_;
  FairTurns turns_;
  absl::btree_map<CallId, Entry> entries_;
  absl::btree_map<FairTurns::FlowId, Flow> flows_;
  size_t running_ = 0;
  uint64_t ended_ = 0;
  uint64_t refused_ = 0;
  uint64_t dropped_ = 0;
  bool is_tick_scheduled_ = false;
  Lifetime lifetime_;
};

}  // namespace kith
