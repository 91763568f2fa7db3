#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "api/service.h"

namespace kith {

// Carries calls from the network thread to a Service's executor, and their results back, many at a
// time. Used and destroyed on the network thread.
class Dispatcher {
 public:
  // Comes back with a call's result.
  struct Ticket {
    uint64_t source = 0;  // The stream or unary call that it came by.
    uint64_t id = 0;      // Its id on a stream.
    size_t bytes = 0;     // Its encoded size.
  };

  // `on_result` runs on `network`, never inside Submit. Once this is destroyed, `service` may be,
  // by a task on its own executor.
  Dispatcher(std::shared_ptr<Executor> network, Service& service,
             Callback<const Ticket&, CallResult&> on_result);
  ~Dispatcher();

  // The caller bounds how many calls are unanswered.
  void Submit(v1::Request request, const CallOptions& options, const Ticket& ticket);

 private:
  struct Job {
    v1::Request request;
    CallOptions options;
    Ticket ticket;
  };
  class ServiceSide;

  Callback<const Ticket&, CallResult&> on_result_;
  std::vector<Job> submitted_;
  Deferred hand_over_;
  const std::shared_ptr<ServiceSide> service_side_;
};

}  // namespace kith
