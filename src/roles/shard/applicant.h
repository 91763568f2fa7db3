// Speaks to the leading manager for a shard's disk: asks for its place in the cluster, and tells a
// recovery what the disk knows.
#pragma once

#include <string>

#include "base/random.h"
#include "cluster/router.h"
#include "kv/group_commit.h"

namespace kith {

// It has a node of its own. The shard's number may belong to another process, or another cluster.
class Applicant {
 public:
  struct Hooks {
    // The leader has recorded the disk as it was described, and its log has all that the disk has
    // seen.
    Callback<const wire::Cluster&> on_admitted;
    // The leader will not have the disk. The flag says whether that is because its shard has been
    // removed.
    Callback<const Status&, bool> on_refused;
    // The disk's mark has been sealed, and the present leader must no longer be followed.
    Task on_sealed;
  };

  // `identity` outlives it.
  Applicant(const NodeEnv& env, Random& random, GroupCommit& disk,
            const wire::ShardIdentity& identity, Hooks hooks);

  // Does nothing while an earlier application or a testimony is under way. Either may end without
  // any hook having run.
  void Apply(const wire::ShardInfo& self, bool is_starting);

 private:
  wire::Call NewCall() const;
  void Send(wire::Call call, Callback<const wire::Reply&> done);
  void OnReply(const wire::Reply& reply, uint64_t recovered_at);
  void Testify(uint64_t recovery, const std::string& after);

  GroupCommit& disk_;
  const wire::ShardIdentity& identity_;
  Hooks hooks_;
  Messenger messenger_;
  DirectoryClient directory_;
  Router router_;
  bool busy_ = false;
  std::string last_complaint_;
  Lifetime lifetime_;
};

}  // namespace kith
