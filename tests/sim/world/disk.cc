#include "sim/world/disk.h"

#include <algorithm>

#include "base/check.h"

namespace kith::sim {

class Disk::Store final : public KvStore {
 public:
  Store(Disk& disk, SimExecutor& executor) : disk_(disk), executor_(executor) {}

  ~Store() override {
    disk_.LoseUnsynced();
    disk_.open_ = false;
  }

  std::optional<std::string> Get(std::string_view key) override {
    const auto row = disk_.rows_.find(key);
    if (row == disk_.rows_.end()) return std::nullopt;
    return row->second;
  }

  void Scan(std::string_view from, std::string_view to, Visitor visit) override {
    ++scans_;
    disk_.longest_task_ = std::max(disk_.longest_task_, executor_.Spend(disk_.scan_time_));
    for (auto row = disk_.rows_.lower_bound(from); row != disk_.rows_.end() && row->first < to;
         ++row) {
      ++disk_.rows_scanned_;
      if (!visit(row->first, row->second)) break;
    }
    --scans_;
  }

  void Put(std::string_view key, std::string_view value) override {
    staged_.emplace_back(key, value);
  }

  void Erase(std::string_view key) override { staged_.emplace_back(key, std::nullopt); }

  void Commit() override {
    KITH_CHECK(scans_ == 0);
    Changes changes = std::exchange(staged_, {});
    if (changes.empty()) return;
    // A file system may take the bytes, and refuse them only at the sync.
    if (disk_.full_ && disk_.scheduler_.random().Chance(0.5)) Fail();
    if (health_.ok()) disk_.unsynced_.push_back(disk_.Apply(std::move(changes)));
  }

  void Sync(Callback<Status> done) override {
    KITH_CHECK(!std::exchange(syncing_, true));
    Scheduler& scheduler = disk_.scheduler_;
    const Duration time = scheduler.Between(disk_.sync_time_ / 10, disk_.sync_time_);
    if (disk_.during_next_sync_) {
      // Taken only then, so that it can still be called off.
      scheduler.After(scheduler.Between(0us, time), [&task = disk_.during_next_sync_] {
        if (task) std::exchange(task, nullptr)();
      });
    }
    const size_t commits = disk_.unsynced_.size();
    executor_.After(time, lifetime_.Guard([this, commits, done = std::move(done)]() mutable {
      syncing_ = false;
      if (disk_.full_ && commits > 0) Fail();
      if (health_.ok()) {
        disk_.unsynced_.erase(disk_.unsynced_.begin(), disk_.unsynced_.begin() + commits);
      }
      done(health_);
    }));
  }

  Status health() const override { return health_; }

 private:
  void Fail() { health_ = ResourceExhausted("no space left on the disk"); }

  Disk& disk_;
  SimExecutor& executor_;
  Changes staged_;
  Status health_;
  int scans_ = 0;
  bool syncing_ = false;
  Lifetime lifetime_;
};

std::unique_ptr<KvStore> Disk::Open(SimExecutor& executor) {
  KITH_CHECK(!std::exchange(open_, true));
  return std::make_unique<Store>(*this, executor);
}

void Disk::Erase() {
  KITH_CHECK(!open_);
  rows_.clear();
}

Disk::Changes Disk::Apply(Changes changes) {
  for (auto& [key, value] : changes) {
    const auto row = rows_.lower_bound(key);
    if (row == rows_.end() || row->first != key) {
      if (value) rows_.emplace_hint(row, key, *std::exchange(value, std::nullopt));
    } else if (value) {
      row->second.swap(*value);
    } else {
      value = std::move(row->second);
      rows_.erase(row);
    }
  }
  std::ranges::reverse(changes);
  return changes;
}

void Disk::LoseUnsynced() {
  const size_t kept = scheduler_.random().Below(unsynced_.size() + 1);
  for (; unsynced_.size() > kept; unsynced_.pop_back()) Apply(std::move(unsynced_.back()));
  unsynced_.clear();
}

}  // namespace kith::sim
