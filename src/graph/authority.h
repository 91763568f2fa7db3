#pragma once

#include "cluster/incoming.h"
#include "graph/local_users.h"
#include "replication/host/leases.h"

namespace kith {

// What a shard may say about a user now, by its leases and by the state of its copy.
class Authority {
 public:
  Authority(const Executor& clock, const LocalUsers& users, Replicator& replicator,
            GroupCommit& disk)
      : clock_(clock), users_(users), replicator_(replicator), disk_(disk) {}

  // The copy that a call is for, if this shard masters that incarnation of the user. If it returns
  // null, it has replied to the call.
  Copy* MasterOrRefuse(const Incoming& incoming);

  // Whether a master's deletion has got so far that the leader may have erased the user, and made
  // another of the same id. Only the directory can then say that there is no such user.
  bool MayBeErased(const Copy& copy) const;

  Leases ReadLeases() const { return {replicator_, clock_.Now()}; }

  // Unavailable if this shard is the master of a live user, and cannot reach one of its guards.
  Status CheckInTouch(const Copy& copy) const;
  // Calls Primary::Confirm if the primary admits that. If not, `done` gets the refusal inside this
  // call.
  void Confirm(Copy& copy, Primary::Done done);

  // The part of replication that commits this shard's writes.
  Primary& primary() { return replicator_.primary(); }

 private:
  const Executor& clock_;
  const LocalUsers& users_;
  Replicator& replicator_;
  GroupCommit& disk_;
};

}  // namespace kith
