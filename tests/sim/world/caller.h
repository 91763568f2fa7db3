#pragma once

#include <functional>

#include "ops/caller.h"
#include "sim/world/cluster.h"

namespace kith::sim {

// Runs the jobs of src/ops against a simulated cluster, through its first front end that is
// running. A wait lets virtual time pass, so a job is started from a test's own code, and not from
// a task.
class SimCaller final : public ops::Caller {
 public:
  using Hook = std::function<void(const v1::Request&)>;

  explicit SimCaller(Cluster& cluster, Duration timeout = kDefaultCallTimeout);

  // `hook` runs before each call of Start is sent. It may crash machines, and let time pass.
  void BeforeEachCall(Hook hook) { hook_ = std::move(hook); }
  // As if the job's process had been killed: nothing more is sent, and new calls are Cancelled.
  void Interrupt() { interrupted_ = true; }

  PendingReply Start(v1::Request request) const override;
  StatusOr<std::unique_ptr<Repeater>> Repeat(v1::Request request, Duration period) const override;
  Duration timeout() const override { return timeout_; }
  Instant Now() const override { return clock_.Now(); }
  int64_t WallMillis() const override { return clock_.WallMillis(); }
  void Sleep(Duration time) const override;
  uint64_t RandomBits() const override { return cluster_.scheduler().random().Next(); }

 private:
  void Send(v1::Request request, Callback<Reply> done) const;

  Cluster& cluster_;
  const Duration timeout_;
  const SimExecutor& clock_;
  Hook hook_;
  bool interrupted_ = false;
};

}  // namespace kith::sim
