// Tells a shard that has moved to another address from a second process on a copy of its directory.
// No I/O.
#pragma once

#include <string>

#include <absl/container/btree_map.h>

#include "base/executor.h"
#include "base/node_id.h"
#include "kith/internal/directory.pb.h"

namespace kith {

class Twins {
 public:
  // Judges a disk that asks to be `shard` at `address`, while the shard counts as up at its own. It
  // is FailedPrecondition once the shard has been heard from well after `applicant` first asked.
  Status Judge(NodeId applicant, const std::string& address, const wire::ShardInfo& shard,
               Instant last_contact, Instant now);

  uint64_t refused() const { return refused_; }
  // It is empty if no disk has been refused.
  const std::string& last_refusal() const { return last_refusal_; }

 private:
  struct Application {
    Instant first_asked{};
    bool is_refused = false;
  };

  absl::btree_map<NodeId, Application> applications_;
  uint64_t refused_ = 0;
  std::string last_refusal_;
};

}  // namespace kith
