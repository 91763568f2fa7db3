// The leader's graph of who reads whom, and the placement that it wants.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>

#include "cluster/meta_store.h"
#include "cluster/table.h"
#include "kith/internal/messages.pb.h"
#include "placement/planner.h"
#include "roles/manager/moves.h"
#include "roles/manager/usage.h"

namespace kith {

inline constexpr Duration kUsagePeriod = std::chrono::seconds(10);

// The placer is soft state: it starts from the placement in the table, and from each master's
// report of its list. Until those are all in it is *rebuilding*, and wants nothing changed but
// guards made up.
class Placer {
 public:
  using UserIndex = placement::UserIndex;

  Placer(const Table& table, MetaStore& meta);

  void OnCluster();
  void OnChange(const Table::Change& change);
  void OnReads(ShardId sender, const wire::Reads& reads);
  void OnSamples(const wire::Samples& samples);
  // To be called every kUsagePeriod. Old samples fade and, under Social Hash, groups may move.
  void ReviewUsage();

  // Places a user that is about to be made. Some shard must take copies.
  void PlaceNew(wire::Entry& entry);
  // Where the user's copies should be. The entry must have a live master.
  Target TargetOf(UserIndex user, const wire::Entry& entry) const;

  // Null if the index is not in use, or its user is not in the table yet.
  const wire::Entry* EntryOf(UserIndex user) const;

  struct Changed {
    std::vector<UserIndex> users;
    bool is_everyone = false;
  };

  // The users whose entry may have changed since the last call, or whose target may have for any
  // reason but the planner's reply to events.
  Changed TakeChanged();
  // The users whose target the planner has changed in reply to events, since the last call.
  std::vector<UserIndex> TakeReplanned() { return plan_.planner->TakeChanged(); }
  // Roughly how many users TakeChanged and TakeReplanned would return now.
  size_t UntakenUsers() const;
  bool IsEveryoneUntaken() const { return all_changed_ || (replan_wanted_ && !rebuilding_); }

  // Whether a whole new plan has been made or suggested since the last call.
  bool TakeRearranged() { return std::exchange(rearranged_, false); }

  // Plans again from the placement as it is, if the cluster has changed since the last plan.
  void Replan() { replan_wanted_ |= plan_.cluster_version != planned_for_.version(); }
  // What is left to do, or what would be if the cluster were `cluster`. Neither may be called while
  // rebuilding.
  v1::MovePlan CurrentPlan();
  v1::MovePlan Preview(const wire::Cluster& cluster);

  void Pin(const std::string& user, ShardId shard);
  void Unpin(const std::string& user);
  bool IsPinned(UserIndex user) const { return pins_.contains(user); }

  // Whether masters may be anywhere, or follow from the policy's rule.
  bool ChoosesFreely() const;
  // Wants the user on the shard until events say otherwise. Unknown users and shards are ignored.
  void Suggest(const std::string& user, ShardId shard);

  // Every user's index is below this.
  size_t index_limit() const { return users_.size(); }
  // Nothing if the index is not in use.
  std::optional<v1::ReadPlacementResponse::User> DescribeUser(UserIndex user) const;

  const Usage& usage() const { return usage_; }
  bool rebuilding() const { return rebuilding_; }
  uint64_t WorkOf(ShardId shard) const;
  uint64_t master_moves() const { return master_moves_; }

 private:
  struct User {
    std::string id;  // Empty if the index is free.
    ShardId master = 0;
    uint32_t work = 0;
    uint32_t group = 0;
    float sampled_feeds = 0;
    uint64_t bytes = 0;
  };

  struct Plan {
    std::unique_ptr<placement::Planner> planner;
    std::vector<ShardId> shards;  // The shards that the planner has.
    std::vector<ShardId> homes;   // Each group's shard, under Social Hash.
    uint64_t cluster_version = 0;

    // Returns `shard`, or a stand-in if the planner lacks it: a user may still be on a shard that
    // is drained or removed.
    ShardId Nearest(ShardId shard) const;
    std::vector<placement::WeightedShard> Weighted(const wire::Cluster& cluster) const;
    void Put(UserIndex user, ShardId shard) const;
  };

  UserIndex NewIndex(const wire::Entry& entry);
  void SendHome(const Plan& plan, UserIndex user) const;
  void Restore(const wire::Entry& entry);
  void SetWork(UserIndex user, uint32_t work);
  void Count(const User& user, int sign);
  Plan Build(const wire::Cluster& cluster, bool rebalance) const;
  v1::MovePlan Describe(const placement::Planner& planner) const;
  void UpdateRebuilding();
  void MaybeReplan();

  const Table& table_;
  MetaStore& meta_;
  const placement::Options options_;
  Usage usage_;
  uint64_t usage_reviews_ = 0;
  wire::Cluster planned_for_;
  Plan plan_;
  // The last preview, with its question: its caller may have stopped waiting, and be asking again.
  std::pair<std::string, v1::MovePlan> preview_;
  std::vector<User> users_;
  std::vector<UserIndex> free_indexes_;
  absl::flat_hash_map<std::string, UserIndex> indexes_;
  absl::btree_set<UserIndex> awaiting_list_;
  absl::btree_map<UserIndex, ShardId> pins_;
  absl::btree_map<ShardId, uint64_t> work_;
  // The shards that were down when the plan was made from the actual masters, so it leaves them
  // none.
  absl::btree_set<ShardId> left_empty_;
  std::vector<UserIndex> changed_;
  bool all_changed_ = true;
  bool rearranged_ = false;
  bool rebuilding_ = false;
  bool replan_wanted_ = false;
  bool rebalance_wanted_ = false;
  uint64_t master_moves_ = 0;
};

}  // namespace kith
