// The leader's graph of who reads whom, with the placement that it wants. No I/O.
#pragma once

#include <memory>
#include <span>
#include <vector>

#include <absl/container/btree_map.h>

#include "base/column.h"
#include "cluster/entry.h"
#include "cluster/entry_store.h"
#include "kith/v1/admin.pb.h"
#include "placement/planner.h"
#include "roles/manager/usage.h"

namespace kith {

// It has users under their indexes in the table. Several threads may read it while none changes it.
class ReadGraph {
 public:
  // A planner, and what goes with it.
  struct Plan {
    std::unique_ptr<placement::Planner> planner;
    std::vector<ShardId> shards;  // The shards that the planner has.
    std::vector<ShardId> homes;   // Each group's shard, under Social Hash.
    uint64_t cluster_version = 0;

    // Returns `shard`, or another if the planner lacks it: a user may still be on a shard that
    // is drained or removed.
    ShardId Nearest(ShardId shard) const;
    std::vector<placement::WeightedShard> Weighted(const wire::Cluster& cluster) const;
    void Put(UserIndex user, ShardId shard) const;
    // Everything but `masters_to_move`.
    v1::MovePlan Describe() const;
  };

  explicit ReadGraph(const wire::Cluster& cluster);

  const placement::Options& options() const { return options_; }
  bool follows_groups() const { return options_.policy == placement::Policy::kSocialHash; }
  const Plan& plan() const { return plan_; }
  const Usage& usage() const { return usage_; }
  uint64_t WorkOf(ShardId shard) const;
  // Whether some live shard has yet to report the list of a user that it masters.
  bool AwaitsLists(const wire::Cluster& cluster) const;

  // ---- Users. Unless a call adds its user, that must be there. ----

  bool Has(UserIndex user) const { return user < users_.size() && users_[user].exists; }
  // Adds a new user where the planner chooses. Update must follow.
  void Add(UserIndex user, const wire::Entry& entry, const wire::Cluster& cluster);
  // Adds a user where it is, and awaits its list.
  void Restore(UserIndex user, const wire::Entry& entry, const wire::Cluster& cluster);
  void Update(UserIndex user, const wire::Entry& entry);
  void Remove(UserIndex user);

  ShardId MasterOf(UserIndex user) const { return users_[user].master; }
  bool IsToMove(const Plan& plan, UserIndex user) const {
    return Has(user) && plan.planner->Master(user) != MasterOf(user);
  }
  // Where those of the user's readers are mastered for now whom the plan has on one of `away`.
  ShardList StandInsFor(UserIndex user, std::span<const ShardId> away) const;
  void Describe(UserIndex user, v1::ReadPlacementResponse::User& described) const;

  // With `is_whole`, `added` is the reader's whole list. Edges that are `restored` move nobody.
  struct Edges {
    std::vector<UserIndex> added;
    std::vector<UserIndex> removed;
    bool is_whole = false;
    bool restored = false;
  };
  void ChangeEdges(UserIndex reader, Edges edges);
  void SetSize(UserIndex user, uint64_t bytes);

  // A shard that the planner lacks is ignored.
  void Pin(UserIndex user, ShardId shard);
  void Unpin(UserIndex user);
  bool IsPinned(UserIndex user) const { return pins_.contains(user); }
  void Suggest(UserIndex user, ShardId shard);

  // ---- Load. ----

  // A sampled call, which stands for `weight` calls.
  void NoteCall(UserIndex user, bool is_feed, double weight);
  void FadeLoad(double share_kept) { usage_.Fade(share_kept); }
  void HalveSampledFeeds(UserIndex user) { users_[user].sampled_feeds /= 2; }
  // Social Hash's dynamic step. It returns whether each group has a new home, or nothing if none
  // has. SendHome must follow for their users.
  std::vector<bool> MoveGroups(const wire::Cluster& cluster);
  placement::GroupId GroupAt(UserIndex user) const { return users_[user].group; }
  void SendHome(UserIndex user) { SendHome(plan_, user); }

  // ---- Plans. ----

  void AddShard(const wire::ShardInfo& shard);
  // Plans for `cluster` from the placement as it is, in time proportional to the edges.
  Plan Replan(const wire::Cluster& cluster, bool rebalance) const;
  // Returns the old plan.
  Plan Adopt(Plan plan) { return std::exchange(plan_, std::move(plan)); }

 private:
  struct User {
    ShardId master = 0;
    uint32_t work = 0;
    uint32_t bytes = 0;  // It stops at 4 GiB.
    float sampled_feeds = 0;
    uint16_t group = 0;
    bool exists : 1 = false;
    bool has_list : 1 = false;
    bool is_lost : 1 = false;
  };

  struct Totals {
    uint64_t work = 0;
    uint64_t awaited_lists = 0;
  };

  Plan EmptyPlan(const wire::Cluster& cluster) const;
  void Insert(UserIndex user, const wire::Entry& entry, const wire::Cluster& cluster,
              bool has_list);
  void SendHome(const Plan& plan, UserIndex user) const;
  void Count(const User& user, int sign);

  const placement::Options options_;
  Usage usage_;
  Plan plan_;
  Column<User> users_;
  absl::btree_map<UserIndex, ShardId> pins_;
  absl::btree_map<ShardId, Totals> totals_;
};

}  // namespace kith
