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
  // Beyond this, a new stream gets ResourceExhausted. Admission bounds the calls.
  static constexpr size_t kMaxStreams = 4096;
  // While memory is short, a stream is hung up on if it leaves its results untaken for this long.
  static constexpr Duration kMaxUnreadTime = std::chrono::seconds(5);

  // What the listener has to be bound with.
  static Listener::Services Services();

  // A call that takes `slow_call` is logged, unless that is 0.
  ApiServer(Listener& listener, Service& service, const Tokens& tokens, Duration slow_call);

  void Report(Metrics& metrics) const;

  // Refuses new calls with Unavailable, and runs `done` once the others have been answered.
  void Drain(Task done);

 private:
  struct Unary {
    Unary(std::unique_ptr<UnaryCall> accepted, Admission& admission)
        : call(std::move(accepted)), claim(admission, call->origin().address()) {}

    const std::unique_ptr<UnaryCall> call;
    Admission::Claim claim;
  };

  void OnStream(std::unique_ptr<AcceptedStream> accepted);
  // `field` is the method's case of v1::Request.
  void OnUnary(int field, std::unique_ptr<UnaryCall> call);
  Status StartUnary(int field, uint64_t source, const Dispatcher::Sender& sender,
                    std::string_view encoded);
  void OnResult(const Dispatcher::Ticket& ticket, const CallResult& result);
  void Respond(uint64_t source, StatusOr<std::string> response);
  void HangUpOnStalledStreams();
  void MaybeFinishDrain();

  Poller& poller_;
  Admission admission_;
  Dispatcher dispatcher_;
  uint64_t last_source_ = 0;
  absl::flat_hash_map<uint64_t, std::unique_ptr<CallStream>> streams_;
  absl::flat_hash_map<uint64_t, std::unique_ptr<Unary>> unaries_;
  uint64_t hang_ups_ = 0;
  bool draining_ = false;
  Task on_drained_;
  Ticker stall_check_;
};

}  // namespace kith
