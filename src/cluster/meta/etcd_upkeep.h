// Keeps an etcd under its quota, and notices when it is not.
#pragma once

#include <cstdint>
#include <string>

#include "cluster/meta/etcd_client.h"

namespace kith {

// Used from the client's executor, and destroyed with the client.
class EtcdUpkeep {
 public:
  // See EtcdOptions::compact_period.
  EtcdUpkeep(Executor& executor, EtcdClient& client, Duration compact_period)
      : executor_(executor), client_(client), compact_period_(compact_period) {}

  // Called after each campaign, with etcd's present revision. Only the leader compacts.
  void OnCampaign(bool leads, int64_t revision);
  // Asks etcd whether it is full, unless that has been done lately.
  void MaybeCheckSpace();

  // Whether etcd was full at the last check.
  bool is_full() const { return is_full_; }
  // See MetaStore::Warning.
  std::string Warning() const;

 private:
  void MaybeCompact(int64_t revision);
  void OnCompacted(int64_t target, const Status& status);

  Executor& executor_;
  EtcdClient& client_;
  const Duration compact_period_;

  Instant next_compaction_{};
  int64_t revision_last_period_ = 0;
  int64_t compacted_ = 0;
  int failed_compactions_ = 0;  // Counts consecutive failures.
  std::string compaction_warning_;

  Instant next_space_check_{};
  bool is_full_ = false;
};

}  // namespace kith
