#include "cluster/incoming.h"

namespace kith {

void Replier::Respond(StatusOr<std::string> response) const {
  if (!response.ok()) return Reply(ErrorReply(response.status()));
  wire::Reply reply;
  reply.set_response(*std::move(response));
  Reply(std::move(reply));
}

// Every release tells these replies by their code. A router never passes that code on to a client.
wire::Reply NotYetReply(std::string_view waiting_for) {
  return RetryReply(Aborted("{}", waiting_for));
}

bool IsNotYet(const wire::Reply& reply) {
  return reply.retry() && static_cast<StatusCode>(reply.code()) == StatusCode::kAborted;
}

}  // namespace kith
