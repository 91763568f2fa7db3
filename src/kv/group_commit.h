#pragma once

#include <vector>

#include "base/executor.h"
#include "kv/kv_store.h"

namespace kith {

// Shares each sync of a store among all who wait for one. Every commit goes through it.
class GroupCommit {
 public:
  struct Observer {
    // Runs before each sync, and may stage changes, which become part of it. Its argument says
    // whether anybody else has changes in that sync.
    Callback<bool> before_sync;
    // Runs after each sync, before any task that waits for it.
    Task after_sync;
  };

  GroupCommit(Executor& executor, KvStore& store);

  void SetObserver(Observer observer) { observer_ = std::move(observer); }

  KvStore& store() { return store_; }
  bool failed() const { return !store_.health().ok(); }

  // Commits what is staged, without a sync. False if the disk has failed.
  bool Commit();

  // Commits what is staged after the work now waiting, so that many small changes share a commit.
  // Until then they cannot be read, but count as commits for all else here.
  void CommitSoon();

  // Runs before each commit, and may stage changes that its owner has held back. The store then
  // still holds a prefix of all changes after a crash.
  void SetBeforeCommit(Task task) { before_commit_ = std::move(task); }
  // Such a change has been held back. It counts as a commit too.
  void NoteHeldBack() { dirty_ = true; }

  // Runs `task` once all commits so far are durable: in order, never inside this call, and never if
  // the disk fails.
  void WhenDurable(Task task);

  // From now on a sync begins no sooner than this after the last began, so that more share each.
  void SetSyncSpacing(Duration spacing) { spacing_ = spacing; }

  // Starts a sync if there are commits that nobody waits for.
  void SyncSoon();
  // Starts a sync even if nothing has been committed, so that the observer can stage its changes.
  void SyncForObserver();

  // A number that differs for each sync; 0 while none is under way.
  uint64_t current_sync() const { return syncing_ ? syncs_begun_ : 0; }

 private:
  void CommitStaged();
  void StartSync();
  // Whether a sync must wait for its spacing. It is then started later.
  bool PutOffSync();
  void FinishSync(const Status& status);

  Executor& executor_;
  KvStore& store_;
  bool dirty_ = false;  // Whether anything has been committed since the last sync began.
  bool syncing_ = false;
  bool observer_waits_ = false;
  bool is_put_off_ = false;
  uint64_t syncs_begun_ = 0;
  Duration spacing_{};
  Instant next_sync_at_{};
  Observer observer_;
  Task before_commit_;
  std::vector<Task> in_this_sync_;
  std::vector<Task> in_next_sync_;
  Deferred commit_;
  Deferred start_;
  Lifetime lifetime_;
};

}  // namespace kith
