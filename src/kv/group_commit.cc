#include "kv/group_commit.h"

namespace kith {

GroupCommit::GroupCommit(Executor& executor, KvStore& store)
    : executor_(executor),
      store_(store),
      commit_(executor, [this] { CommitStaged(); }),
      start_(executor, [this] { StartSync(); }) {}

bool GroupCommit::Commit() {
  CommitStaged();
  dirty_ = true;
  return !failed();
}

void GroupCommit::CommitSoon() {
  dirty_ = true;
  commit_.Request();
}

void GroupCommit::CommitStaged() {
  if (before_commit_) before_commit_();
  store_.Commit();
}

void GroupCommit::WhenDurable(Task task) {
  if (failed()) return;
  if (syncing_ && !dirty_ && in_next_sync_.empty()) {
    in_this_sync_.push_back(std::move(task));
    return;
  }
  in_next_sync_.push_back(std::move(task));
  start_.Request();
}

void GroupCommit::SyncSoon() {
  if (dirty_ && !failed()) start_.Request();
}

void GroupCommit::SyncForObserver() {
  observer_waits_ = true;
  if (!failed()) start_.Request();
}

bool GroupCommit::PutOffSync() {
  if (spacing_ == Duration::zero()) return false;
  if (is_put_off_) return true;
  const Instant now = executor_.Now();
  if (now >= next_sync_at_) {
    next_sync_at_ = now + spacing_;
    return false;
  }
  is_put_off_ = true;
  executor_.After(next_sync_at_ - now, lifetime_.IfAlive([this] {
    is_put_off_ = false;
    StartSync();
  }));
  return true;
}

void GroupCommit::StartSync() {
  if (syncing_ || PutOffSync()) return;
  syncing_ = true;
  in_this_sync_.swap(in_next_sync_);
  const bool has_commits = std::exchange(dirty_, false);
  if (!std::exchange(observer_waits_, false) && !has_commits) return FinishSync(store_.health());
  ++syncs_begun_;
  if (observer_.before_sync) observer_.before_sync(has_commits);
  CommitStaged();
  store_.Sync(lifetime_.IfAlive([this](const Status& status) {
    if (status.ok() && observer_.after_sync) observer_.after_sync();
    FinishSync(status);
  }));
}

void GroupCommit::FinishSync(const Status& status) {
  syncing_ = false;
  std::vector<Task> tasks = std::exchange(in_this_sync_, {});
  if (!status.ok()) return in_next_sync_.clear();
  for (Task& task : tasks) task();
  if (!in_next_sync_.empty()) start_.Request();
}

}  // namespace kith
