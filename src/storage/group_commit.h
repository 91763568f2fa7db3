#pragma once

#include <vector>

#include "base/executor.h"
#include "storage/kv_store.h"

namespace kith {

// Shares each sync of a store among all who wait for one. Every commit goes through it.
class GroupCommit {
 public:
  GroupCommit(Executor& executor, KvStore& store);

  KvStore& store() { return store_; }
  bool failed() const { return !store_.health().ok(); }

  // Commits what is staged, without a sync. False if the disk has failed.
  bool Commit();

  // Runs `task` once all commits so far are durable: in order, never inside this call, and never if
  // the disk fails.
  void WhenDurable(Task task);

  // Starts a sync if there are commits that nobody waits for.
  void SyncSoon();

 private:
  void StartSync();
  void FinishSync(const Status& status);

  KvStore& store_;
  bool dirty_ = false;  // Since the last sync began.
  bool syncing_ = false;
  std::vector<Task> in_this_sync_;
  std::vector<Task> in_next_sync_;
  Deferred start_;
  Lifetime lifetime_;
};

}  // namespace kith
