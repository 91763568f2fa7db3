#include "ops/poll.h"

#include <algorithm>

namespace kith::ops {
namespace {

constexpr Duration kFirstPollPause = std::chrono::milliseconds(10);
constexpr Duration kLongestPollPause = std::chrono::milliseconds(200);

}  // namespace

Status Poll(const Caller& caller, std::optional<Duration> patience,
            const std::function<StatusOr<bool>()>& finished) {
  const Instant start = caller.Now();
  std::optional<Instant> answered;
  for (Duration pause = kFirstPollPause;; pause = std::min(2 * pause, kLongestPollPause)) {
    const StatusOr<bool> done = finished();
    if (done.ok() && *done) return OkStatus();
    if (done.ok()) answered = caller.Now();
    if (!done.ok() &&
        (!IsTransient(done.status()) || !answered || caller.Now() - *answered > kMaxOutage)) {
      return done.status();
    }
    if (patience && caller.Now() - start >= *patience) {
      return DeadlineExceeded("not finished after {} s", ToSeconds(*patience));
    }
    caller.Sleep(pause);
  }
}

}  // namespace kith::ops
