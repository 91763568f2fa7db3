#include "cluster/incoming.h"

namespace kith {

void Replier::Respond(StatusOr<std::string> response) const {
  if (!response.ok()) return Reply(ErrorReply(response.status()));
  wire::Reply reply;
  reply.set_response(*std::move(response));
  Reply(std::move(reply));
}

Duration Incoming::Timeout() const {
  // No router of a release that does not state its timeout has a longer one.
  constexpr Duration kUnstatedTimeout = std::chrono::seconds(4);
  return call->timeout_ms() == 0 ? kUnstatedTimeout : std::chrono::milliseconds(call->timeout_ms());
}

// Every release tells these replies by their code. A router never passes that code on to a client.
wire::Reply NotYetReply(std::string_view waiting_for) {
  return RetryReply(Aborted("{}", waiting_for));
}

bool IsNotYet(const wire::Reply& reply) {
  return reply.retry() && static_cast<StatusCode>(reply.code()) == StatusCode::kAborted;
}

}  // namespace kith
