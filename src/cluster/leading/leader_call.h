#pragma once

#include <memory>

#include "cluster/incoming.h"
#include "cluster/leading/log_writer.h"

namespace kith {

// One call to the leader. It may be copied, and is replied to once. Its request lasts as long as
// any copy does.
class LeaderCall {
 public:
  explicit LeaderCall(Incoming incoming) : incoming_(std::move(incoming)) {}

  NodeId sender() const { return incoming_.replier.caller.node; }
  const wire::Call& call() const { return *incoming_.call; }
  const v1::Request& request() const { return incoming_.request(); }

  void Reply(wire::Reply reply) const { incoming_.replier.Reply(std::move(reply)); }
  void ReplyOnCommit(Draft& draft, wire::Reply reply) const;

  // Makes the reply that carries the call's own response message.
  wire::Reply Answer(const google::protobuf::MessageLite& response) const;

 private:
  Incoming incoming_;
};

}  // namespace kith
