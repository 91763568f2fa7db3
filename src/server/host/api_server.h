#pragma once

#include <memory>

#include <absl/container/flat_hash_map.h>

#include "server/host/call_stream.h"
#include "server/host/dispatcher.h"
#include "server/host/listener.h"

namespace kith {

// Serves the public API from a Service: every unary method, and the stream. Made, used and
// destroyed on the listener's poller; destroyed after Listener::StopAccepting.
class ApiServer {
 public:
  // Beyond these, a new stream or unary call gets ResourceExhausted. The bytes are those of unary
  // requests being handled and of responses that have not left.
  static constexpr size_t kMaxStreams = 4096;
  static constexpr size_t kMaxUnaryCalls = 16'384;
  static constexpr size_t kMaxUnaryBytes = 256 * kMiB;

  // What the listener has to be bound with.
  static Listener::Services Services();

  // A call that takes `slow_call` is logged, unless that is 0.
  ApiServer(Listener& listener, Service& service, const Tokens& tokens, Duration slow_call);

  void Report(Metrics& metrics) const;

  // Refuses new calls with Unavailable, and runs `done` once the others have been answered.
  void Drain(Task done);

 private:
  struct Unary {
    std::unique_ptr<UnaryCall> call;
    size_t bytes = 0;
  };

  void OnStream(std::unique_ptr<AcceptedStream> accepted);
  // `field` is the method's case of v1::Request.
  void OnUnary(int field, std::unique_ptr<UnaryCall> call);
  Status StartUnary(int field, uint64_t source, Unary& unary);
  void OnResult(const Dispatcher::Ticket& ticket, const CallResult& result);
  void Respond(uint64_t source, StatusOr<std::string> response);
  void MaybeFinishDrain();

  Poller& poller_;
  Dispatcher dispatcher_;
  uint64_t last_source_ = 0;
  absl::flat_hash_map<uint64_t, std::unique_ptr<CallStream>> streams_;
  absl::flat_hash_map<uint64_t, Unary> unaries_;
  size_t unary_bytes_ = 0;
  bool draining_ = false;
  Task on_drained_;
};

}  // namespace kith
