#pragma once

#include <memory>

#include "cluster/leading/log_writer.h"
#include "net/links.h"
#include "roles/manager/manager.h"
#include "roles/manager/mover.h"

namespace kith {

// One call to the leader. It may be copied, and is replied to once.
class LeaderCall {
 public:
  LeaderCall(Messenger& messenger, Caller caller, std::shared_ptr<const wire::Call> call)
      : messenger_(&messenger), caller_(caller), call_(std::move(call)) {}

  NodeId sender() const { return caller_.node; }
  const wire::Call& call() const { return *call_; }
  const v1::Request& request() const { return call_->request(); }

  void Reply(wire::Reply reply) const { messenger_->Reply(caller_, std::move(reply)); }
  void ReplyOnCommit(Draft& draft, wire::Reply reply) const;

  // Replies, given the call's own response message.
  wire::Reply Answer(const google::protobuf::MessageLite& response) const;
  // The caller is to ask again shortly.
  static wire::Reply NotYet(std::string_view reason);
  static wire::Reply StillRebuilding() {
    return NotYet("the manager is still reading the graph from the shards");
  }

 private:
  Messenger* messenger_;
  Caller caller_;
  std::shared_ptr<const wire::Call> call_;
};

// What the parts of one tenure of the lead share. It outlives them.
struct LeaderContext {
  Executor& executor;
  const ManagerOptions& options;
  const Table& table;
  Links& links;
  LogWriter& writer;
  Placer& placer;
  Mover& mover;
  // Since when this manager has run without a pause. Silence before then says nothing of others.
  Instant attentive_since;
};

}  // namespace kith
