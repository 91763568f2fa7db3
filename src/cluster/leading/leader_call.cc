#include "cluster/leading/leader_call.h"

#include "calls/encoding.h"

namespace kith {

void LeaderCall::ReplyOnCommit(Draft& draft, wire::Reply reply) const {
  draft.OnCommit(
      [call = *this, reply = std::move(reply)]() mutable { call.Reply(std::move(reply)); });
}

wire::Reply LeaderCall::Answer(const google::protobuf::MessageLite& response) const {
  wire::Reply reply;
  reply.set_response(EncodeResponse(request(), response));
  return reply;
}

}  // namespace kith
