// A call from another node that is being served.
#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "net/messenger.h"
#include "runtime/fair_turns.h"

namespace kith {

// Where a call's one reply goes. Unlike the call itself, it is cheap to keep.
struct Replier {
  Messenger* messenger = nullptr;
  Caller caller;

  void Reply(wire::Reply reply) const { messenger->Reply(caller, std::move(reply)); }
  // `response` is an encoded v1::Response, or else the answer is an error.
  void Respond(StatusOr<std::string> response) const;
  // Gives no answer: the call should be made again, perhaps elsewhere.
  void Retry(const Status& cause) const { Reply(RetryReply(cause)); }
};

class Fetched;

struct Incoming {
  Replier replier;
  std::shared_ptr<const wire::Call> call;
  int disk_waits = 0;          // How often a shard has put it aside to read its disk.
  bool has_given_way = false;  // Whether it has waited for its turn to ask other shards.
  // Of a read that is served again: what its earlier rounds have brought from other shards.
  std::shared_ptr<const Fetched> fetched;
  // When the caller stops waiting for this attempt. A shard sets it as the call arrives.
  Instant deadline = Instant::max();

  const v1::Request& request() const { return call->request(); }
  // The calling node, and its wire::Call::flow.
  FairTurns::FlowId flow() const { return {replier.caller.node, call->flow()}; }
  // How long the caller waits for this attempt.
  Duration Timeout() const;
};

// The reply of a manager that is doing its job, and is to be asked again shortly. After any other
// reply with `retry`, the caller tries another manager.
wire::Reply NotYetReply(std::string_view waiting_for);
bool IsNotYet(const wire::Reply& reply);

}  // namespace kith
