#include "roles/manager/read_graph.h"

#include "base/check.h"
#include "cluster/planner_options.h"

namespace kith {
namespace {

static_assert(placement::kMaxGroups <= UINT16_MAX);

// It bounds one step. A user with more readers has a replica on nearly every shard anyway.
constexpr size_t kMaxReadersForStandIns = 16'384;

placement::Options OptionsOf(const wire::Cluster& cluster) {
  StatusOr<placement::Options> options = PlannerOptions(cluster.settings());
  KITH_CHECK(options.ok());
  return *std::move(options);
}

}  // namespace

ShardId ReadGraph::Plan::Nearest(ShardId shard) const {
  return Contains(shards, shard) ? shard : shards[shard % shards.size()];
}

std::vector<placement::WeightedShard> ReadGraph::Plan::Weighted(
    const wire::Cluster& cluster) const {
  std::vector<placement::WeightedShard> weighted;
  weighted.reserve(shards.size());
  for (const ShardId shard : shards)
    weighted.push_back({shard, FindShard(cluster, shard)->weight()});
  return weighted;
}

void ReadGraph::Plan::Put(UserIndex user, ShardId shard) const {
  planner->Pin(user, shard);
  planner->Unpin(user);
}

v1::MovePlan ReadGraph::Plan::Describe() const {
  const placement::Metrics metrics = planner->Measure();
  v1::MovePlan plan;
  plan.set_replication_overhead(metrics.replication_overhead);
  plan.set_master_imbalance(metrics.master_imbalance);
  plan.set_work_imbalance(metrics.work_imbalance);
  return plan;
}

ReadGraph::ReadGraph(const wire::Cluster& cluster)
    : options_(OptionsOf(cluster)), usage_(options_.groups), plan_(EmptyPlan(cluster)) {}

uint64_t ReadGraph::WorkOf(ShardId shard) const {
  const auto found = totals_.find(shard);
  return found == totals_.end() ? 0 : found->second.work;
}

bool ReadGraph::AwaitsLists(const wire::Cluster& cluster) const {
  return std::ranges::any_of(totals_, [&](const auto& shard) {
    return shard.second.awaited_lists > 0 && IsLive(cluster, shard.first);
  });
}

// ---- Users. ----

void ReadGraph::Count(const User& user, int sign) {
  Totals& totals = totals_[user.master];
  totals.work += sign * int64_t{user.work};
  if (!user.has_list && !user.is_lost) totals.awaited_lists += sign;
  usage_.CountUsers(user.group, user.master, sign);
}

void ReadGraph::Insert(UserIndex user, const wire::Entry& entry, const wire::Cluster& cluster,
                       bool has_list) {
  KITH_CHECK(!Has(user));
  users_.GrowToHold(user);
  users_[user] = {.master = entry.master(),
                  .group = static_cast<uint16_t>(GroupOf(entry, cluster)),
                  .exists = true,
                  .has_list = has_list,
                  .is_lost = entry.lost()};
  Count(users_[user], 1);
}

void ReadGraph::Add(UserIndex user, const wire::Entry& entry, const wire::Cluster& cluster) {
  Insert(user, entry, cluster, /*has_list=*/true);
  plan_.planner->AddUser(user, StableHash(entry.user()));
  SendHome(user);
}

void ReadGraph::Restore(UserIndex user, const wire::Entry& entry, const wire::Cluster& cluster) {
  Insert(user, entry, cluster, /*has_list=*/false);
  plan_.planner->RestoreUser(user, StableHash(entry.user()), plan_.Nearest(entry.master()));
}

void ReadGraph::Update(UserIndex user, const wire::Entry& entry) {
  User& known = users_[user];
  const bool regroups = entry.has_group() && known.group != entry.group();
  if (!regroups && known.master == entry.master() && known.is_lost == entry.lost()) return;
  Count(known, -1);
  known.master = entry.master();
  known.is_lost = entry.lost();
  if (regroups) known.group = entry.group();
  Count(known, 1);
  if (regroups) SendHome(user);
}

void ReadGraph::Remove(UserIndex user) {
  Count(users_[user], -1);
  plan_.planner->RemoveUser(user);
  users_[user] = {};
  pins_.erase(user);
}

ShardList ReadGraph::StandInsFor(UserIndex user, std::span<const ShardId> away) const {
  ShardList shards;
  if (away.empty() || !placement::HasLocality(options_)) return shards;
  const std::span<const UserIndex> readers = plan_.planner->Readers(user);
  for (const UserIndex reader : readers.first(std::min(readers.size(), kMaxReadersForStandIns))) {
    if (Contains(away, plan_.planner->Master(reader)) && !Contains(shards, MasterOf(reader)))
      shards.push_back(MasterOf(reader));
  }
  return shards;
}

void ReadGraph::Describe(UserIndex user, v1::ReadPlacementResponse::User& described) const {
  const std::vector<UserIndex> targets = plan_.planner->Targets(user);
  described.mutable_reads()->Add(targets.begin(), targets.end());
  described.set_bytes(users_[user].bytes);
  described.set_sampled_feeds(users_[user].sampled_feeds);
}

void ReadGraph::ChangeEdges(UserIndex reader, Edges edges) {
  placement::Planner& planner = *plan_.planner;
  std::ranges::sort(edges.added);
  std::ranges::sort(edges.removed);
  if (edges.is_whole) {
    std::vector<UserIndex> known = planner.Targets(reader);
    std::ranges::sort(known);
    std::ranges::set_difference(known, edges.added, std::back_inserter(edges.removed));
    std::erase_if(edges.added,
                  [&](UserIndex user) { return std::ranges::binary_search(known, user); });
  }
  for (const UserIndex target : edges.removed) planner.RemoveEdge(reader, target);
  for (const UserIndex target : edges.added)
    edges.restored ? planner.RestoreEdge(reader, target) : planner.AddEdge(reader, target);

  User& known = users_[reader];
  Totals& totals = totals_[known.master];
  totals.work -= std::exchange(known.work, planner.Targets(reader).size());
  totals.work += known.work;
  if (!edges.is_whole || known.has_list) return;
  known.has_list = true;
  if (!known.is_lost) --totals.awaited_lists;
}

void ReadGraph::SetSize(UserIndex user, uint64_t bytes) {
  users_[user].bytes = std::min<uint64_t>(bytes, UINT32_MAX);
  plan_.planner->SetSize(user, bytes);
}

void ReadGraph::Pin(UserIndex user, ShardId shard) {
  if (!Contains(plan_.shards, shard)) return;
  pins_[user] = shard;
  plan_.planner->Pin(user, shard);
}

void ReadGraph::Unpin(UserIndex user) {
  if (pins_.erase(user) > 0) plan_.planner->Unpin(user);
}

void ReadGraph::Suggest(UserIndex user, ShardId shard) {
  if (!IsPinned(user) && Contains(plan_.shards, shard)) plan_.Put(user, shard);
}

// ---- Load. ----

void ReadGraph::NoteCall(UserIndex user, bool is_feed, double weight) {
  User& subject = users_[user];
  const bool reads_here = is_feed && options_.locality;
  usage_.AddLoad(subject.group, subject.master, weight * (reads_here ? 1 + subject.work : 1));
  if (is_feed) ++subject.sampled_feeds;
  if (!is_feed || reads_here) return;
  for (const UserIndex target : plan_.planner->Targets(user))
    usage_.AddLoad(users_[target].group, users_[target].master, weight);
}

std::vector<bool> ReadGraph::MoveGroups(const wire::Cluster& cluster) {
  const auto is_live = [&](ShardId shard) { return IsLive(cluster, shard); };
  if (plan_.homes.empty() || !std::ranges::all_of(plan_.shards, is_live)) return {};
  const std::vector<ShardId> before = plan_.homes;
  plan_.homes =
      usage_.NextHomes(plan_.Weighted(cluster), before, cluster.settings().load_threshold());
  if (plan_.homes == before) return {};
  std::vector<bool> moved(before.size());
  for (size_t group = 0; group < before.size(); ++group)
    moved[group] = plan_.homes[group] != before[group];
  return moved;
}

void ReadGraph::SendHome(const Plan& plan, UserIndex user) const {
  if (!plan.homes.empty() && !IsPinned(user)) plan.Put(user, plan.homes[users_[user].group]);
}

// ---- Plans. ----

void ReadGraph::AddShard(const wire::ShardInfo& shard) {
  plan_.planner->AddWeightedShard(shard.id(), shard.weight(), /*fill=*/false).IgnoreError();
  plan_.shards.push_back(shard.id());
}

ReadGraph::Plan ReadGraph::EmptyPlan(const wire::Cluster& cluster) const {
  placement::Options options = options_;
  // That policy moves nobody of its own accord.
  if (follows_groups()) options.policy = placement::Policy::kHash;
  auto created = placement::Planner::Create(options);
  KITH_CHECK(created.ok());
  Plan plan{.planner = *std::move(created), .cluster_version = cluster.version()};
  for (const wire::ShardInfo& shard : cluster.shards()) {
    if (IsRemoved(shard)) continue;
    KITH_CHECK(plan.planner->AddWeightedShard(shard.id(), shard.weight(), /*fill=*/false).ok());
    plan.shards.push_back(shard.id());
  }
  return plan;
}

ReadGraph::Plan ReadGraph::Replan(const wire::Cluster& cluster, bool rebalance) const {
  Plan plan = EmptyPlan(cluster);
  placement::Planner& planner = *plan.planner;
  const auto for_each_user = [&](const auto& visit) {
    for (UserIndex user = 0; user < users_.size(); ++user) {
      if (Has(user)) visit(user);
    }
  };
  for_each_user([&](UserIndex user) {
    planner.RestoreUser(user, plan_.planner->IdHash(user), plan.Nearest(users_[user].master));
    planner.SetSize(user, users_[user].bytes);
  });
  for_each_user([&](UserIndex user) {
    for (const UserIndex target : plan_.planner->Targets(user)) planner.RestoreEdge(user, target);
  });
  for (const auto& [user, shard] : pins_) planner.Pin(user, plan.Nearest(shard));
  for (const wire::ShardInfo& shard : cluster.shards()) {
    // If too few shards would be left, a draining shard keeps its copies until more join.
    if (shard.membership() == wire::ShardInfo::DRAINING && planner.RemoveShard(shard.id()).ok())
      std::erase(plan.shards, shard.id());
  }
  if (follows_groups() && !plan.shards.empty()) {
    plan.homes = usage_.NextHomes(plan.Weighted(cluster), usage_.PresentHomes(),
                                  rebalance ? 1 : cluster.settings().load_threshold());
    for_each_user([&](UserIndex user) { SendHome(plan, user); });
  } else if (rebalance) {
    planner.Rebalance();
  }
  planner.TakeChanged();  // Everyone is looked at again after a new plan.
  return plan;
}

}  // namespace kith
