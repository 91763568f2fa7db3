// The leader's changes to the directory, batched into records of the placement log.
#pragma once

#include <deque>
#include <string>
#include <vector>

#include <absl/container/flat_hash_set.h>

#include "cluster/placement_log.h"

namespace kith {

// The next record. Changes are decided as it is made, from a table that has all records before it,
// so they never conflict.
class Draft {
 public:
  explicit Draft(const Table& table) : table_(table) {}

  const Table& table() const { return table_; }
  uint64_t position() const { return table_.position() + 1; }

  // Whether it has room for another entry, and whether it can have this user's.
  bool HasRoom() const;
  bool CanChange(const std::string& user) const { return HasRoom() && !users_.contains(user); }
  // `entry.version` must be that of the entry which it replaces, or 0 for a new user.
  void Put(wire::Entry entry);
  // The index that the next new user to be Put will have.
  UserIndex NextIndex() const { return table_.users().NextIndex(new_users_); }
  // Leaves other proposals about the user to the next draft, which will know what this remembers.
  void Hold(const std::string& user) { users_.insert(user); }

  // A change to the cluster has a record to itself.
  bool CanChangeCluster() const { return users_.empty() && !record_.has_cluster(); }
  wire::Cluster& ChangeCluster();

  void Remember(std::string request_key, uint64_t created, int64_t now_millis);
  void RaiseItemFloor(uint64_t item);

  // Runs after the record is committed and applied. That also proves that this manager led when the
  // draft was made, so even a refusal waits for it.
  void OnCommit(Task task) { on_commit_.push_back(std::move(task)); }

 private:
  friend class LogWriter;

  const Table& table_;
  wire::LogRecord record_;
  absl::flat_hash_set<std::string> users_;
  size_t new_users_ = 0;
  size_t bytes_ = 0;
  std::vector<Task> on_commit_;
};

class LogWriter {
 public:
  // Returns false to be called again with the next draft.
  using Proposal = absl::AnyInvocable<bool(Draft&)>;

  // `fill` may use the room that proposals leave in a draft. `on_deposed` runs if `token` is found
  // not to lead, and may destroy this.
  LogWriter(Executor& executor, PlacementLog& log, uint64_t token, Callback<Draft&> fill,
            Task on_deposed);

  // Returns an error if callers should not propose now, as when the store refuses appends.
  Status Admit() const;
  void Propose(Proposal proposal);
  // Runs `change` with a draft that can change the cluster.
  void ProposeForCluster(Callback<Draft&> change);
  // Call this when `fill` has something to add.
  void Wake() { write_.Request(); }
  // Appends an empty record if the log is waiting for one.
  void Tick();

  bool IsIdle() const { return !appending_ && proposals_.empty(); }

 private:
  void Write();

  PlacementLog& log_;
  const uint64_t token_;
  Callback<Draft&> fill_;
  Task on_deposed_;
  std::deque<Proposal> proposals_;
  bool appending_ = false;
  Deferred write_;
  Lifetime lifetime_;
};

}  // namespace kith
