#include "sim/world/disk.h"

#include <algorithm>
#include <ranges>

#include "base/check.h"

namespace kith::sim {

class Disk::Store final : public KvStore {
 public:
  Store(Disk& disk, SimExecutor& executor) : disk_(disk), executor_(executor) {}

  ~Store() override {
    disk_.LoseUnsynced();
    disk_.held_sync_ = nullptr;
    disk_.open_ = false;
  }

  std::optional<std::string> Get(std::string_view key) override {
    if (IsMissed(key, "")) return std::nullopt;
    ++disk_.lookups_;
    SpendReadTime();
    const auto row = disk_.rows_.find(key);
    if (row == disk_.rows_.end()) return std::nullopt;
    return row->second;
  }

  void Scan(std::string_view from, std::string_view to, Visitor visit) override {
    if (IsMissed(from, to)) return;
    ++scans_;
    SpendReadTime();
    for (auto row = disk_.rows_.lower_bound(from); row != disk_.rows_.end() && row->first < to;
         ++row) {
      ++disk_.rows_scanned_;
      if (!visit(row->first, row->second)) break;
    }
    --scans_;
  }

  void RefuseToWait(Misses* misses) override { misses_ = misses; }

  void Preload(Misses /*misses*/, Task done) override {
    executor_.After(disk_.scheduler_.Between(50us, 2ms), lifetime_.IfAlive(std::move(done)));
  }

  void Put(std::string_view key, std::string_view value) override {
    disk_.bytes_written_ += key.size() + value.size();
    staged_.emplace_back(key, value);
  }

  void Erase(std::string_view key) override { staged_.emplace_back(key, std::nullopt); }

  void Commit() override {
    KITH_CHECK(scans_ == 0);
    Changes changes = std::exchange(staged_, {});
    if (changes.empty()) return;
    // A file system may take the bytes, and refuse them only at the sync.
    if (disk_.full_ && disk_.scheduler_.random().Chance(0.5)) Fail();
    if (health_.ok()) disk_.unsynced_.push_back(Apply(disk_.rows_, std::move(changes)));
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
    Task finish = lifetime_.IfAlive([this, commits, done = std::move(done)]() mutable {
      syncing_ = false;
      if (disk_.full_ && commits > 0) Fail();
      if (disk_.damaged_) health_ = DataLoss("block checksum mismatch");
      if (health_.ok()) {
        disk_.unsynced_.erase(disk_.unsynced_.begin(), disk_.unsynced_.begin() + commits);
        disk_.lost_commits_ = false;
      }
      done(health_);
    });
    Task begin = [&executor = executor_, time, finish = std::move(finish)]() mutable {
      executor.After(time, std::move(finish));
    };
    if (!disk_.hung_) return begin();
    disk_.held_sync_ = std::move(begin);
  }

  Status loss() const override {
    return disk_.lost_commits_ ? DataLoss("its write-ahead log is damaged") : OkStatus();
  }

  Status health() const override { return health_; }

 private:
  bool IsMissed(std::string_view from, std::string_view to) {
    if (misses_ == nullptr || disk_.cold_share_ == 0) return false;
    if (misses_->is_full()) return true;
    if (!disk_.scheduler_.random().Chance(disk_.cold_share_)) return false;
    misses_->reads.push_back({std::string(from), std::string(to)});
    return true;
  }

  void SpendReadTime() {
    disk_.longest_task_ = std::max(disk_.longest_task_, executor_.Spend(disk_.read_time_));
  }

  void Fail() { health_ = ResourceExhausted("no space left on the disk"); }

  Disk& disk_;
  SimExecutor& executor_;
  Changes staged_;
  Misses* misses_ = nullptr;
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
  lost_commits_ = false;
}

Disk::Rows Disk::Image() const {
  Rows image = rows_;
  for (const Changes& undo : std::views::reverse(unsynced_)) Apply(image, undo);
  return image;
}

void Disk::Restore(Rows image, bool as_damaged_log) {
  KITH_CHECK(!open_);
  lost_commits_ = as_damaged_log && image != rows_;
  rows_ = std::move(image);
}

void Disk::SetHung(bool hung) {
  hung_ = hung;
  if (!hung && held_sync_) std::exchange(held_sync_, nullptr)();
}

Disk::Changes Disk::Apply(Rows& rows, Changes changes) {
  for (auto& [key, value] : changes) {
    const auto row = rows.lower_bound(key);
    if (row == rows.end() || row->first != key) {
      if (value) rows.emplace_hint(row, key, *std::exchange(value, std::nullopt));
    } else if (value) {
      row->second.swap(*value);
    } else {
      value = std::move(row->second);
      rows.erase(row);
    }
  }
  std::ranges::reverse(changes);
  return changes;
}

void Disk::LoseUnsynced() {
  const size_t kept = scheduler_.random().Below(unsynced_.size() + 1);
  for (; unsynced_.size() > kept; unsynced_.pop_back()) Apply(rows_, std::move(unsynced_.back()));
  unsynced_.clear();
}

}  // namespace kith::sim
