#pragma once

#include <deque>

#include <absl/container/btree_map.h>

#include "cluster/leading/log_writer.h"
#include "net/messenger.h"

namespace kith {

// Asks the shards which chunks of datasets they hold, and keeps the log's lists of holders true.
//
// A shard erases a chunk only once the cluster names it neither as a target nor as a holder. A
// holder is struck off only when every target has the chunk, by answers given at the very version
// of the cluster that is being changed. So no race erases the last copy.
class ChunkSurvey {
 public:
  ChunkSurvey(const Table& table, LogWriter& writer, Messenger& messenger)
      : table_(table), writer_(writer), messenger_(messenger) {}

  void OnCluster();
  void Tick();

  // Why some shard that is up cannot store its chunks of a version; OK if none has said so.
  Status ErrorOf(uint64_t version_id) const;
  // The troubles of datasets, for GetStatusResponse.warnings.
  std::vector<std::string> Warnings() const;
  // Runs `task` once every shard that is up knows the cluster as it is now, perhaps inside this
  // call. After a few seconds it is dropped instead.
  void WhenAllKnow(Task task);

 private:
  struct Shard {
    wire::ChunkReply answer;
    bool asking = false;
    Instant asked_at{};
  };
  struct Waiter {
    uint64_t cluster_version = 0;
    Instant expiry;
    Task task;
  };

  const wire::Cluster& cluster() const { return table_.cluster(); }
  void AskAll(Duration unless_asked_within);
  void Ask(ShardId shard);
  void OnAnswer(ShardId shard, const wire::Reply& reply);
  void ReleaseWaiters();
  // Null unless the shard has answered at the cluster's present version.
  const wire::ChunkReply* CurrentAnswerOf(ShardId shard) const;
  std::vector<ShardId> TrueHolders(const wire::DatasetVersion& version, uint32_t partition) const;
  // The cluster with its lists corrected, if they need it.
  std::optional<wire::Cluster> Review() const;

  const Table& table_;
  LogWriter& writer_;
  Messenger& messenger_;
  absl::btree_map<ShardId, Shard> shards_;
  std::deque<Waiter> waiters_;
  bool busy_ = true;  // Chunks are on their way, so the shards are asked often.
  bool has_news_ = false;
  bool reviewing_ = false;
  Lifetime lifetime_;
};

}  // namespace kith
