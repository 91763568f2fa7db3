// Keeps the leader's ReadGraph in step with the table and the shards' reports, and has it planned
// again on another thread.
#pragma once

#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include <absl/container/btree_set.h>

#include "base/run_queue.h"
#include "cluster/table.h"
#include "kith/internal/messages.pb.h"
#include "roles/manager/absences.h"
#include "roles/manager/moves.h"
#include "roles/manager/read_graph.h"
#include "roles/manager/user_set.h"

namespace kith {

inline constexpr Duration kUsagePeriod = std::chrono::seconds(10);

// The graph is soft state: it starts from the placement in the table, and from each master's report
// of its list. While another thread plans, the graph is frozen, and what happens meanwhile is
// applied afterwards. Unless it is *ready*, the placer wants nothing changed but guards made up.
class Placer {
 public:
  using PlanCallback = Callback<const v1::MovePlan&>;

  // `planning` may take minutes over a task. `on_news` runs when there may be changes to take, or
  // list_request() has changed. `seed` differs for each tenure.
  Placer(Executor& executor, Executor& planning, const Table& table, uint64_t seed, Task on_news);
  ~Placer();

  // ---- Events. ----

  void OnCluster();
  void OnChange(const Table::Change& change);
  void OnReads(ShardId sender, const wire::Reads& reads);
  void OnSamples(const wire::Samples& samples);
  // To be called every kUsagePeriod. Old samples fade and, under Social Hash, groups may move.
  void ReviewUsage();
  // See Item.list_request. It is 0 while the placer takes no lists.
  uint64_t list_request() const { return takes_lists_ ? list_request_ : 0; }

  // ---- Targets. ----

  bool is_ready() const { return phase_ == Phase::kCurrent && has_lists_ && wish_ == Wish::kNone; }
  // Whether the graph has every edge, so that only planning keeps it from being ready.
  bool has_lists() const { return has_lists_; }

  // Places a user that is about to be made under that index. Some shard must take copies.
  void PlaceNew(UserIndex user, wire::Entry& entry);
  // Where the user's copies should be. The entry must have a live master. See ChooseTarget.
  Target TargetOf(UserIndex user, const wire::Entry& entry, std::span<const ShardId> returned = {},
                  const Absences& absences = {}) const;

  // Why every user's target may have changed.
  enum class News { kNone, kShards, kPlan };
  News TakeNews() { return std::exchange(news_, News::kNone); }
  // Whether masters have been suggested since the last call.
  bool TakeSuggested() { return std::exchange(has_suggestions_, false); }
  // The users whose target the planner has changed in reply to events, since the last call.
  std::vector<UserIndex> TakeReplanned();
  // Roughly how many users those three would tell of.
  size_t UntakenUsers() const;
  bool IsEveryoneUntaken() const { return news_ != News::kNone || wish_ != Wish::kNone; }

  // ---- Operators' calls. ----

  // Plans again from the placement as it is, if the cluster has changed since the last plan.
  void Replan();
  // Whether too many calls are waiting for the next two.
  bool IsCrowded() const;
  // Tells what is left to do, once the placer is ready.
  void DescribePlan(PlanCallback done);
  // Tells what there would be to do if the cluster were `cluster`. It returns false, and drops
  // `done`, if the placer is busy with anything else.
  bool Preview(const wire::Cluster& cluster, PlanCallback done);

  // Unpin may be called at any time, and the next three only while the placer is ready.
  void Unpin(const std::string& user);
  void Pin(UserIndex user, ShardId shard) { graph_->Pin(user, shard); }
  // Wants the user on the shard until events say otherwise. Unknown users and shards are ignored.
  void Suggest(const std::string& user, ShardId shard);
  // Nothing if the index is not in use.
  std::optional<v1::ReadPlacementResponse::User> DescribeUser(UserIndex user) const;

  bool IsPinned(UserIndex user) const { return graph_->IsPinned(user); }
  // Whether masters may be anywhere, or follow from the policy's rule.
  bool ChoosesFreely() const;
  const Usage& usage() const { return graph_->usage(); }
  uint64_t WorkOf(ShardId shard) const { return graph_->WorkOf(shard); }
  uint64_t master_moves() const { return master_moves_; }

 private:
  enum class Phase { kCatchingUp, kCurrent, kFrozen };
  // Each includes those before it.
  enum class Wish { kNone, kReplan, kRebalance };

  // What has happened, and is yet to be applied to the graph in this order.
  struct Backlog {
    UserSet erased;
    UserSet changed;
    std::vector<std::string> unpinned;
    std::deque<std::pair<ShardId, wire::Reads>> reads;
    size_t read_bytes = 0;
  };

  // Something to do for each user, a few in each turn.
  struct Walk {
    Callback<UserIndex> visit;
    Task done;
    UserIndex next = 0;
  };

  struct Previewing {
    std::string cluster;
    std::vector<PlanCallback> waiting;
  };

  void Want(Wish wish);
  void ApplyCluster();
  void ApplyEntry(UserIndex user, const wire::Entry& entry);
  void ApplyReads(ShardId sender, const wire::Reads& reads);
  void ReviewLists();
  void Work();
  // Each takes one step, and returns false if there is none to take.
  bool CatchUp();
  bool WalkOn();
  void StartPlanning();
  // Runs `work` on the other thread with the graph frozen, and then the task that it returns here.
  void WithFrozenGraph(absl::AnyInvocable<Task(const ReadGraph&)> work);

  Executor& executor_;
  Executor& planning_;
  const Table& table_;
  Task on_news_;
  std::shared_ptr<ReadGraph> graph_;
  wire::Cluster cluster_;  // As the graph knows it.
  Phase phase_ = Phase::kCatchingUp;
  Backlog backlog_;
  Wish wish_ = Wish::kNone;
  News news_ = News::kNone;
  uint64_t list_request_;
  bool takes_lists_ = false;
  bool has_lists_ = false;
  bool has_suggestions_ = false;
  bool is_plan_outdated_ = false;  // Another has been asked for while this one is being made.
  // The shards that were down when the plan was made from the actual masters, so it leaves them
  // none.
  absl::btree_set<ShardId> left_empty_;
  std::deque<Walk> walks_;
  std::optional<Previewing> previewing_;
  uint64_t usage_reviews_ = 0;
  uint64_t master_moves_ = 0;
  QueuedJob work_;
  Lifetime lifetime_;
};

}  // namespace kith
