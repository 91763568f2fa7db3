#pragma once

#include <deque>
#include <functional>
#include <string>

#include "ops/caller.h"

namespace kith::ops {

// Keeps many calls in flight, and hands over their results in order, on the job's thread. A call
// that meets overload or a failover is made again, under its request id, for the caller's
// timeout.
class Pipeline {
 public:
  // Must not use the pipeline. An error that it returns comes out of Send or Finish.
  using Handler = std::function<Status(const StatusOr<v1::Response>&)>;

  // The caller outlives the pipeline.
  Pipeline(const Caller& caller, size_t max_calls);

  // Without a handler, any error of the call is returned.
  Status Send(v1::Request request, Handler handler = {});
  // Handles every call that is still in flight.
  Status Finish();

  // One call, out of turn, with the same patience. A handler may use it.
  StatusOr<v1::Response> CallNow(const v1::Request& request) const;

 private:
  struct OpenCall {
    v1::Request request;
    size_t bytes = 0;
    Instant started;
    Caller::PendingReply result;
    Handler handler;
  };

  StatusOr<v1::Response> Await(OpenCall& call) const;
  Status HandleOldest();

  const Caller& caller_;
  const size_t max_calls_;
  const std::string id_prefix_;
  uint64_t last_id_ = 0;
  std::deque<OpenCall> calls_;
  size_t bytes_ = 0;
};

}  // namespace kith::ops
