// The leader's graph of who reads whom, and the placement that it wants.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>

#include "directory/table.h"
#include "kith/internal/messages.pb.h"
#include "manager/moves.h"
#include "placement/planner.h"

namespace kith {

// Soft state: it starts from the placement in the table, and from each master's report of its list.
// Until those are all in it is *rebuilding*, and wants nothing changed but guards made up.
class Placer {
 public:
  using UserIndex = placement::UserIndex;

  explicit Placer(const Table& table);

  void OnCluster();
  void OnChange(const Table::Change& change);
  void OnReads(ShardId sender, const wire::Reads& reads);

  // Places a user that is about to be made. Some shard must take copies.
  void PlaceNew(wire::Entry& entry);
  // The entry has a live master.
  Target TargetOf(UserIndex user, const wire::Entry& entry) const;

  // Null if the index is not in use, or its user is not in the table yet.
  const wire::Entry* EntryOf(UserIndex user) const;

  // The users whose entry or target may have changed since the last call.
  std::vector<UserIndex> TakeChanged();

  // Plans again from the placement as it is, for the cluster as it is.
  void Replan() { replan_wanted_ = true; }
  // What is left to do, or what would be if the cluster were `cluster`. Not while rebuilding.
  v1::MovePlan CurrentPlan();
  v1::MovePlan Preview(const wire::Cluster& cluster) const;

  void Pin(const std::string& user, ShardId shard);
  void Unpin(const std::string& user);

  bool rebuilding() const { return rebuilding_; }
  uint64_t WorkOf(ShardId shard) const;
  uint64_t master_moves() const { return master_moves_; }

 private:
  struct User {
    std::string id;  // Empty if the index is free.
    ShardId master = 0;
    uint32_t work = 0;
  };

  struct Plan {
    std::unique_ptr<placement::Planner> planner;
    std::vector<ShardId> shards;  // Those that the planner has.

    // A user may be on a shard that it has not: one that is drained or removed.
    ShardId Nearest(ShardId shard) const;
  };

  UserIndex NewIndex(const std::string& user);
  void Restore(const wire::Entry& entry);
  void SetWork(UserIndex user, ShardId master, uint32_t work);
  Plan Build(const wire::Cluster& cluster, bool rebalance) const;
  v1::MovePlan Describe(const placement::Planner& planner) const;
  void UpdateRebuilding();
  void MaybeReplan();

  const Table& table_;
  wire::Cluster planned_for_;
  Plan plan_;
  std::vector<User> users_;
  std::vector<UserIndex> free_indexes_;
  absl::flat_hash_map<std::string, UserIndex> indexes_;
  absl::btree_set<UserIndex> awaiting_list_;
  absl::btree_map<UserIndex, ShardId> pins_;
  absl::btree_map<ShardId, uint64_t> work_;
  // They were down when the plan was made from the actual masters, so it leaves them none.
  absl::btree_set<ShardId> left_empty_;
  std::vector<UserIndex> changed_;
  bool all_changed_ = true;
  bool rebuilding_ = false;
  bool replan_wanted_ = false;
  bool rebalance_wanted_ = false;
  uint64_t master_moves_ = 0;
};

}  // namespace kith
