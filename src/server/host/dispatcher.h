#pragma once

#include <cstdint>
#include <string>

#include "calls/service.h"
#include "server/host/call_log.h"
#include "server/host/listener.h"
#include "server/security/tokens.h"

namespace kith {

// The one way from the network to a Service: it checks each call's right, and records the call. The
// service runs on the same thread. Used on the poller.
class Dispatcher {
 public:
  // Identifies a call. It is handed back with the call's result.
  struct Ticket {
    uint64_t source = 0;  // The stream or unary call that it came by.
    uint64_t id = 0;      // Its id on a stream.
    size_t bytes = 0;     // Its encoded size.
    Instant arrived{};
    std::string read;  // The encoded v1::Call, if it is on a stream and safe to run again.
  };

  struct Sender {
    Principal principal;
    std::string address;
  };

  // `on_result` may run inside Submit, and never runs once this is destroyed.
  Dispatcher(Executor& poller, Service& service, const Tokens& tokens, Duration slow_call,
             Callback<const Ticket&, CallResult&> on_result);

  // Unauthenticated unless its token is known now.
  StatusOr<Sender> Identify(const Origin& origin);

  // The caller bounds how many calls are unanswered.
  void Submit(v1::Request request, const CallOptions& options, const Sender& sender, Ticket ticket);

  void Report(Metrics& metrics) const { log_.Report(metrics); }

 private:
  Executor& poller_;
  Service& service_;
  const Tokens& tokens_;
  Callback<const Ticket&, CallResult&> on_result_;
  CallLog log_;
  Lifetime lifetime_;
};

}  // namespace kith
