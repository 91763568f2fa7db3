#include "sim/world/caller.h"

#include <algorithm>

#include "base/check.h"

namespace kith::sim {
namespace {

// Longer than any machine takes, after a call's timeout, to give up on it.
constexpr Duration kMaxReplyDelay = 5s;

// Runs a task outside any node every `period`, until it is destroyed.
class ScheduledRepeater final : public ops::Caller::Repeater {
 public:
  ScheduledRepeater(Scheduler& scheduler, Duration period, Task task)
      : scheduler_(scheduler), period_(period), task_(std::move(task)) {
    Schedule();
  }

 private:
  void Schedule() {
    scheduler_.After(period_, lifetime_.IfAlive([this] {
      Schedule();
      task_();
    }));
  }

  Scheduler& scheduler_;
  const Duration period_;
  Task task_;
  Lifetime lifetime_;
};

}  // namespace

SimCaller::SimCaller(Cluster& cluster, Duration timeout)
    : cluster_(cluster), timeout_(timeout), clock_(cluster.scheduler().NewExecutor("operator")) {}

ops::Caller::PendingReply SimCaller::Start(v1::Request request) const {
  if (hook_) hook_(request);
  const auto reply = std::make_shared<std::optional<Reply>>();
  Send(std::move(request), [reply](Reply answer) { *reply = std::move(answer); });
  return [this, reply] {
    KITH_CHECK(cluster_.scheduler().RunUntil([&] { return reply->has_value(); },
                                             timeout_ + kMaxReplyDelay));
    return std::move(**reply);
  };
}

StatusOr<std::unique_ptr<ops::Caller::Repeater>> SimCaller::Repeat(v1::Request request,
                                                                   Duration period) const {
  return std::make_unique<ScheduledRepeater>(
      cluster_.scheduler(), period,
      [this, request = std::move(request)] { Send(request, [](const Reply& /*reply*/) {}); });
}

void SimCaller::Sleep(Duration time) const {
  if (time > Duration::zero()) cluster_.scheduler().RunFor(time);
}

void SimCaller::Send(v1::Request request, Callback<Reply> done) const {
  if (interrupted_) return done(Cancelled("the job was interrupted"));
  const auto front_end = std::ranges::find_if(cluster_.front_ends(), &Machine::running);
  if (front_end == cluster_.front_ends().end()) return done(Unavailable("no front end is running"));
  front_end->Send(std::move(request), {.timeout = timeout_}, std::move(done));
}

}  // namespace kith::sim
