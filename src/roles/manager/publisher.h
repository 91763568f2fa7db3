#pragma once

#include <optional>
#include <string>

#include "cluster/table.h"
#include "net/circuits.h"

namespace kith {

// Keeps every shard told of the cluster and of the entries that concern it. Each session of a
// circuit starts with all of them, after which the shard drops any copy that was not among them.
class Publisher {
 public:
  Publisher(Executor& executor, const Table& table, Circuits& circuits);

  // Opens and closes circuits as shards come and go.
  void FollowMembership();
  void OnSession(ShardId shard);
  void OnRecord(const wire::LogRecord& record, const std::vector<Table::Change>& changes);
  void OnCircuitProgress() { list_.Request(); }
  void Tick();

  // Whether the shard has handled all that there is to tell it.
  bool IsUpToDate(ShardId shard) const;

 private:
  struct Subscriber {
    std::optional<std::string> listed_through;  // Set while all entries are being sent.
    uint64_t position = 0;
  };

  void SendCluster(ShardId shard);
  void SendEntry(ShardId shard, const wire::Entry& entry);
  void SendProgress(ShardId shard, Subscriber& subscriber);
  void ListSome();

  const Table& table_;
  Circuits& circuits_;
  absl::btree_map<ShardId, Subscriber> subscribers_;
  Deferred list_;
};

}  // namespace kith
