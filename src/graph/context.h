#pragma once

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "cluster/router.h"
#include "graph/user_view.h"
#include "replication/host/replicator.h"

namespace kith {

// A call being served, and where its reply goes.
struct Incoming {
  Caller caller;
  std::shared_ptr<const wire::Call> call;

  const v1::Request& request() const { return call->request(); }
};

// Of the queries that read a user's neighbours.
struct QueryCounts {
  uint64_t local_queries = 0;
  uint64_t remote_queries = 0;
  uint64_t remote_reads = 0;
};

// What the parts of a running shard share. It outlives them.
class ShardContext {
 public:
  const ShardId self;
  Executor& executor;
  GroupCommit& disk;
  RowCache& cache;
  Copies& copies;
  Replicator& replicator;
  Messenger& messenger;
  DirectoryClient& directory;
  Router& router;
  QueryCounts& counts;
  // Calls that are waiting for other shards.
  std::shared_ptr<char> waiting_calls = std::make_shared<char>();

  const Schema& schema() const { return directory.schema(); }
  Primary& primary() const { return replicator.primary(); }
  UserView View(const Copy& copy) const { return {copy, disk.store(), cache, schema()}; }

  // The user's copy, if this shard is acting as its master.
  Copy* FindMastered(const std::string& user) const;

  // Whether a master's deletion has got so far that the leader may have erased the user, and made
  // another of the same id. Only the directory can then say that there is no such user.
  bool MayBeErased(const Copy& copy) const;

  // FindMastered for the user of a call, who must also be visible and of the right incarnation. If
  // it returns null, the call has been replied to.
  Copy* MasterFor(const Incoming& incoming) const;

  // The copies of these users, or null, on their way into the processor's cache along with the
  // users' timelines or else objects.
  std::vector<Copy*> FindMany(std::span<const std::string* const> users, bool timelines) const;

  // Whether a query about another user may read this copy, master or replica.
  bool IsReadable(const Copy& copy, Instant now) const;

  // Whether what a read has found in a master's copy must be confirmed before it is returned.
  bool NeedsConfirmation(const Copy& copy, bool critical) const;
  // Unavailable if this shard is the master of a live user, and cannot reach one of its guards.
  Status CheckInTouch(const Copy& copy) const;
  // Primary::Confirm, if it is admitted. If not, `done` runs inside the call.
  void Confirm(Copy& copy, Primary::Done done) const;

  // To be held while a call waits for other shards. ResourceExhausted if too many do.
  StatusOr<std::shared_ptr<char>> AdmitWaiting() const;
  // How long such a call waits. Its caller tries again.
  Instant WaitingDeadline() const;

  // `response` is an encoded v1::Response, or the answer is an error.
  void Respond(const Caller& caller, StatusOr<std::string> response) const;
  void Retry(const Caller& caller, const Status& cause) const;
};

}  // namespace kith
