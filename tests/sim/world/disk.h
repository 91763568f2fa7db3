#pragma once

#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include <absl/container/btree_map.h>

#include "kv/kv_store.h"
#include "sim/world/scheduler.h"

namespace kith::sim {

// A shard's disk, in memory. It outlasts the processes that open it.
class Disk {
 public:
  using Rows = absl::btree_map<std::string, std::string, std::less<>>;

  static constexpr Duration kUsualSyncTime = 500us;

  explicit Disk(Scheduler& scheduler) : scheduler_(scheduler) {}

  // One store at a time. However that store ends, only a random prefix of its unsynced commits is
  // kept, as after a power cut.
  std::unique_ptr<KvStore> Open(SimExecutor& executor);

  // What is committed. Tests may change it to plant damage.
  Rows& rows() { return rows_; }
  void Erase();

  // What a copy of the disk made now would hold: all that is synced.
  Rows Image() const;
  // Puts an image back. If `as_damaged_log`, the store knows that it has lost commits.
  void Restore(Rows image, bool as_damaged_log);

  // A store on a damaged disk fails at its next sync, as when compaction meets a bad table.
  void SetDamaged() { damaged_ = true; }

  // No sync ends while the disk hangs.
  void SetHung(bool hung);
  bool holds_a_sync() const { return held_sync_ != nullptr; }

  // A store on a full disk fails at its next commit or sync.
  void SetFull(bool full) { full_ = full; }
  bool full() const { return full_; }

  // Each sync takes between a tenth of this and all of it.
  void SetSyncTime(Duration longest) { sync_time_ = longest; }

  // The share of reads that would have to wait for the disk.
  void SetColdShare(double share) { cold_share_ = share; }

  // Runs `task`, outside any node, while the next sync is under way.
  void DuringNextSync(Task task) { during_next_sync_ = std::move(task); }

  // The work that scans have done, for tests of what a call costs.
  uint64_t rows_scanned() const { return rows_scanned_; }
  // The same for look-ups, and for writes.
  uint64_t lookups() const { return lookups_; }
  uint64_t bytes_written() const { return bytes_written_; }
  // What each read costs its process, and the most that one task with a read has cost so far.
  void SetReadTime(Duration time) { read_time_ = time; }
  Duration longest_task() const { return longest_task_; }

 private:
  class Store;
  // Keys with the values that they get, or had. No value: no row.
  using Changes = std::vector<std::pair<std::string, std::optional<std::string>>>;

  // Applies the changes in order, and returns those that undo them.
  static Changes Apply(Rows& rows, Changes changes);
  void LoseUnsynced();

  Scheduler& scheduler_;
  Rows rows_;
  // How to undo each unsynced commit, oldest first.
  std::deque<Changes> unsynced_;
  Duration sync_time_ = kUsualSyncTime;
  double cold_share_ = 0;
  Task during_next_sync_;
  uint64_t rows_scanned_ = 0;
  uint64_t lookups_ = 0;
  uint64_t bytes_written_ = 0;
  Duration read_time_{0};
  Duration longest_task_{0};
  Task held_sync_;
  bool hung_ = false;
  bool damaged_ = false;
  bool lost_commits_ = false;
  bool full_ = false;
  bool open_ = false;
};

}  // namespace kith::sim
