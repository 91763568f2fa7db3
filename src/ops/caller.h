// All that an operator's job, such as an import, knows of a cluster and of time. The `kith` command
// supplies a client and the real clock; the simulator supplies its own.
#pragma once

#include <cstdint>
#include <memory>
#include <utility>

#include <absl/functional/any_invocable.h>

#include "base/executor.h"
#include "base/status.h"
#include "kith/call_traits.h"

namespace kith::ops {

// A handle on a cluster, which a job uses from one thread. Waiting blocks that thread.
//
// A job has no step that cleans up a cluster, so it may be interrupted anywhere: by the end of its
// process, or by a caller that answers every further call with Cancelled.
class Caller {
 public:
  // Waits for one call's reply. Run it at most once, and while the caller exists.
  using PendingReply = absl::AnyInvocable<StatusOr<v1::Response>()>;

  // Destroying it ends the calls of Repeat.
  class Repeater {
   public:
    virtual ~Repeater() = default;
  };

  virtual ~Caller() = default;

  // Starts a call that may take timeout(). Calls in flight together take effect in any order.
  virtual PendingReply Start(v1::Request request) const = 0;
  // Makes a call every `period`, whatever the job is doing meanwhile, and without queueing behind
  // the job's own calls. The replies are dropped.
  virtual StatusOr<std::unique_ptr<Repeater>> Repeat(v1::Request request,
                                                     Duration period) const = 0;
  virtual Duration timeout() const = 0;

  virtual Instant Now() const = 0;
  // Milliseconds since 1970.
  virtual int64_t WallMillis() const = 0;
  // Returns at once unless `time` is positive.
  virtual void Sleep(Duration time) const = 0;
  // 64 bits that no other job will draw.
  virtual uint64_t RandomBits() const = 0;

  // Makes one call, and waits for it. `Request` is any request message, or v1::Request.
  template <typename Request>
  StatusOr<ResponseOf<Request>> Call(Request request) const {
    v1::Request wrapper;
    CallTraits<Request>::In(wrapper) = std::move(request);
    KITH_ASSIGN_OR_RETURN(v1::Response response, Start(std::move(wrapper))());
    if (auto* inner = CallTraits<Request>::In(response)) return std::move(*inner);
    return Internal("the server's reply answers another kind of call");
  }
};

// Whether a call may succeed if it is simply made again. A write's outcome is then unknown.
inline bool IsTransient(const Status& status) {
  return absl::IsUnavailable(status) || absl::IsDeadlineExceeded(status) ||
         absl::IsResourceExhausted(status);
}

}  // namespace kith::ops
