#include "roles/manager/placer.h"

#include <numeric>

#include "base/check.h"
#include "cluster/planner_options.h"

namespace kith {
namespace {

using placement::Policy;
using wire::ShardInfo;

// The share of the measured load that is kept in each kUsagePeriod. It halves in about a minute.
constexpr double kLoadKept = 0.9;
// The counts of sampled feeds serve `kith regroup`, which is seldom run, so they halve only every
// six hours.
constexpr uint64_t kReviewsPerFeedHalfLife = std::chrono::hours(6) / kUsagePeriod;

placement::Options OptionsOf(const wire::Cluster& cluster) {
  StatusOr<placement::Options> options = PlannerOptions(cluster.settings());
  KITH_CHECK(options.ok());
  return *std::move(options);
}

}  // namespace

Placer::Placer(const Table& table, MetaStore& meta)
    : table_(table),
      meta_(meta),
      options_(OptionsOf(table.cluster())),
      usage_(options_.groups),
      planned_for_(table.cluster()) {
  rebuilding_ = true;
  replan_wanted_ = options_.policy == Policy::kSocialHash;
  plan_ = Build(planned_for_, /*rebalance=*/false);
  meta_.WhileKeepingLead([&] {
    for (const auto& [user, entry] : table.entries()) Restore(entry);
  });
  for (const ShardInfo& shard : planned_for_.shards()) {
    if (shard.down()) left_empty_.insert(shard.id());
    replan_wanted_ |= shard.membership() == ShardInfo::DRAINING || planned_for_.rebalancing();
  }
  UpdateRebuilding();
}

ShardId Placer::Plan::Nearest(ShardId shard) const {
  return Contains(shards, shard) ? shard : shards[shard % shards.size()];
}

std::vector<placement::WeightedShard> Placer::Plan::Weighted(const wire::Cluster& cluster) const {
  std::vector<placement::WeightedShard> weighted;
  weighted.reserve(shards.size());
  for (const ShardId shard : shards)
    weighted.push_back({shard, FindShard(cluster, shard)->weight()});
  return weighted;
}

void Placer::Plan::Put(UserIndex user, ShardId shard) const {
  planner->Pin(user, shard);
  planner->Unpin(user);
}

void Placer::SendHome(const Plan& plan, UserIndex user) const {
  if (!plan.homes.empty() && !pins_.contains(user)) plan.Put(user, plan.homes[users_[user].group]);
}

Placer::UserIndex Placer::NewIndex(const wire::Entry& entry) {
  if (free_indexes_.empty()) {
    free_indexes_.push_back(users_.size());
    users_.emplace_back();
  }
  const UserIndex index = free_indexes_.back();
  free_indexes_.pop_back();
  users_[index] = {
      .id = entry.user(), .master = entry.master(), .group = GroupOf(entry, planned_for_)};
  return indexes_[entry.user()] = index;
}

void Placer::Restore(const wire::Entry& entry) {
  MaybeReplan();
  const UserIndex index = NewIndex(entry);
  Count(users_[index], 1);
  plan_.planner->RestoreUser(index, StableHash(entry.user()), plan_.Nearest(entry.master()));
  awaiting_list_.insert(index);
  rebuilding_ = true;
  replan_wanted_ |= options_.policy == Policy::kSocialHash;
}

const wire::Entry* Placer::EntryOf(UserIndex user) const { return table_.Find(users_[user].id); }

void Placer::SetWork(UserIndex user, uint32_t work) {
  User& known = users_[user];
  work_[known.master] -= std::exchange(known.work, work);
  work_[known.master] += work;
}

void Placer::Count(const User& user, int sign) {
  work_[user.master] += sign * int64_t{user.work};
  usage_.CountUsers(user.group, user.master, sign);
}

uint64_t Placer::WorkOf(ShardId shard) const {
  const auto found = work_.find(shard);
  return found == work_.end() ? 0 : found->second;
}

// ---- Events. ----

void Placer::OnCluster() {
  const wire::Cluster before = std::exchange(planned_for_, table_.cluster());
  for (const ShardInfo& shard : planned_for_.shards()) {
    const ShardInfo* old = FindShard(before, shard.id());
    if (old == nullptr) {
      plan_.planner->AddWeightedShard(shard.id(), shard.weight(), /*fill=*/false).IgnoreError();
      plan_.shards.push_back(shard.id());
      replan_wanted_ |=
          options_.policy == Policy::kSocialHash ||
          std::any_of(before.shards().begin(), before.shards().end(), [&](const ShardInfo& other) {
            return other.membership() == ShardInfo::DRAINING && Contains(plan_.shards, other.id());
          });
    } else if (old->membership() != shard.membership() || old->weight() != shard.weight()) {
      replan_wanted_ = true;
    }
    if (!shard.down() && left_empty_.erase(shard.id()) > 0)
      replan_wanted_ = rebalance_wanted_ = true;
    all_changed_ |= old == nullptr || old->down() != shard.down() || old->zone() != shard.zone();
  }
  UpdateRebuilding();
}

void Placer::OnChange(const Table::Change& change) {
  const wire::Entry& entry = change.after;
  const auto known = indexes_.find(entry.user());
  if (known == indexes_.end()) {
    if (!entry.erased()) Restore(entry);
    return;
  }
  const UserIndex index = known->second;
  User& user = users_[index];
  Count(user, -1);
  if (!entry.erased()) {
    user.master = entry.master();
    if (entry.has_group() && std::exchange(user.group, entry.group()) != entry.group()) {
      SendHome(plan_, index);
    }
    Count(user, 1);
    changed_.push_back(index);
    if (change.before && change.before->master() != entry.master()) ++master_moves_;
    if (entry.lost() && rebuilding_) UpdateRebuilding();
    return;
  }
  plan_.planner->RemoveUser(index);
  indexes_.erase(known);
  user = {};
  free_indexes_.push_back(index);
  changed_.push_back(index);
  pins_.erase(index);
  if (awaiting_list_.erase(index) > 0) UpdateRebuilding();
}

void Placer::OnReads(ShardId sender, const wire::Reads& reads) {
  const auto found = indexes_.find(reads.user());
  if (found == indexes_.end() || users_[found->second].master != sender) return;
  const UserIndex reader = found->second;
  if (reads.has_bytes()) plan_.planner->SetSize(reader, users_[reader].bytes = reads.bytes());
  const auto resolve = [&](const auto& users) {
    std::vector<UserIndex> resolved;
    for (const std::string& user : users) {
      if (const auto known = indexes_.find(user); known != indexes_.end())
        resolved.push_back(known->second);
    }
    std::ranges::sort(resolved);
    return resolved;
  };
  std::vector<UserIndex> added = resolve(reads.added());
  std::vector<UserIndex> removed = resolve(reads.removed());
  if (reads.whole()) {
    std::vector<UserIndex> known = plan_.planner->Targets(reader);
    std::ranges::sort(known);
    std::ranges::set_difference(known, added, std::back_inserter(removed));
    std::erase_if(added, [&](UserIndex user) { return std::ranges::binary_search(known, user); });
  }
  for (const UserIndex target : removed) plan_.planner->RemoveEdge(reader, target);
  for (const UserIndex target : added) {
    rebuilding_ ? plan_.planner->RestoreEdge(reader, target)
                : plan_.planner->AddEdge(reader, target);
  }
  SetWork(reader, plan_.planner->Targets(reader).size());
  if (reads.whole() && awaiting_list_.erase(reader) > 0) UpdateRebuilding();
}

void Placer::OnSamples(const wire::Samples& samples) {
  const double weight = static_cast<double>(samples.calls()) /
                        std::max(1, samples.feeds_size() + samples.other_calls_size());
  for (const std::string& id : samples.other_calls()) {
    if (const auto known = indexes_.find(id); known != indexes_.end()) {
      usage_.AddLoad(users_[known->second].group, users_[known->second].master, weight);
    }
  }
  const bool is_local = options_.locality;
  for (const std::string& id : samples.feeds()) {
    const auto known = indexes_.find(id);
    if (known == indexes_.end()) continue;
    User& reader = users_[known->second];
    ++reader.sampled_feeds;
    usage_.AddLoad(reader.group, reader.master, weight * (is_local ? 1 + reader.work : 1));
    if (is_local) continue;
    for (const UserIndex target : plan_.planner->Targets(known->second)) {
      usage_.AddLoad(users_[target].group, users_[target].master, weight);
    }
  }
}

void Placer::ReviewUsage() {
  usage_.Fade(kLoadKept);
  if (++usage_reviews_ % kReviewsPerFeedHalfLife == 0) {
    for (User& user : users_) user.sampled_feeds /= 2;
  }
  MaybeReplan();
  const auto is_live = [&](ShardId shard) { return IsLive(planned_for_, shard); };
  if (plan_.homes.empty() || rebuilding_ || !std::ranges::all_of(plan_.shards, is_live)) return;
  const std::vector<ShardId> before = plan_.homes;
  plan_.homes = usage_.NextHomes(plan_.Weighted(planned_for_), before,
                                 planned_for_.settings().load_threshold());
  if (plan_.homes == before) return;
  for (UserIndex user = 0; user < users_.size(); ++user) {
    const uint32_t group = users_[user].group;
    if (!users_[user].id.empty() && plan_.homes[group] != before[group]) SendHome(plan_, user);
  }
}

void Placer::UpdateRebuilding() {
  // The search starts from the back: lists arrive in rough order, so those passed over are few.
  const bool rebuilding =
      std::any_of(awaiting_list_.rbegin(), awaiting_list_.rend(), [&](UserIndex user) {
        const wire::Entry* entry = EntryOf(user);
        return IsLive(planned_for_, users_[user].master) && (entry == nullptr || !entry->lost());
      });
  all_changed_ |= std::exchange(rebuilding_, rebuilding) != rebuilding;
}

void Placer::Pin(const std::string& user, ShardId shard) {
  MaybeReplan();
  const UserIndex index = indexes_.at(user);
  if (!Contains(plan_.shards, shard)) return;
  pins_[index] = shard;
  plan_.planner->Pin(index, shard);
  changed_.push_back(index);
}

void Placer::Unpin(const std::string& user) {
  const auto known = indexes_.find(user);
  if (known != indexes_.end() && pins_.erase(known->second) > 0)
    plan_.planner->Unpin(known->second);
}

bool Placer::ChoosesFreely() const {
  const Policy policy = options_.policy;
  return policy != Policy::kPaper && policy != Policy::kHash && policy != Policy::kFull &&
         policy != Policy::kSocialHash;
}

void Placer::Suggest(const std::string& user, ShardId shard) {
  MaybeReplan();
  const auto known = indexes_.find(user);
  if (known == indexes_.end() || pins_.contains(known->second)) return;
  if (Contains(plan_.shards, shard)) plan_.Put(known->second, shard);
  rearranged_ = true;
}

std::optional<v1::ReadPlacementResponse::User> Placer::DescribeUser(UserIndex user) const {
  const wire::Entry* entry = EntryOf(user);
  if (entry == nullptr) return std::nullopt;
  v1::ReadPlacementResponse::User described;
  described.set_number(user);
  described.set_user(entry->user());
  described.set_master(entry->master());
  if (entry->has_group()) described.set_group(entry->group());
  const std::vector<UserIndex> targets = plan_.planner->Targets(user);
  described.mutable_reads()->Add(targets.begin(), targets.end());
  described.set_bytes(users_[user].bytes);
  described.set_sampled_feeds(users_[user].sampled_feeds);
  return described;
}

// ---- Targets. ----

void Placer::PlaceNew(wire::Entry& entry) {
  MaybeReplan();
  const UserIndex index = NewIndex(entry);
  plan_.planner->AddUser(index, StableHash(entry.user()));
  SendHome(plan_, index);
  PlaceAt(entry, ChooseTarget(entry, planned_for_, plan_.planner->Master(index),
                              [&](std::span<const ShardId> held) {
                                return plan_.planner->Replicas(index, held);
                              }));
  users_[index].master = entry.master();
  Count(users_[index], 1);
}

Target Placer::TargetOf(UserIndex user, const wire::Entry& entry) const {
  if (rebuilding_) {
    return ChooseTarget(entry, planned_for_, entry.master(),
                        [&](std::span<const ShardId> /*held*/) {
                          const ShardList holders = HoldersOf(entry);
                          return std::vector(holders.begin(), holders.end());
                        });
  }
  return ChooseTarget(
      entry, planned_for_, plan_.planner->Master(user),
      [&](std::span<const ShardId> held) { return plan_.planner->Replicas(user, held); });
}

Placer::Changed Placer::TakeChanged() {
  MaybeReplan();
  Changed changed{std::exchange(changed_, {}), std::exchange(all_changed_, false)};
  if (changed.is_everyone) {
    changed.users.resize(users_.size());
    std::iota(changed.users.begin(), changed.users.end(), 0);
  }
  return changed;
}

size_t Placer::UntakenUsers() const {
  if (IsEveryoneUntaken()) return users_.size();
  return changed_.size() + plan_.planner->CountChanged();
}

// ---- Planning again. ----

Placer::Plan Placer::Build(const wire::Cluster& cluster, bool rebalance) const {
  const bool follows_groups = options_.policy == Policy::kSocialHash;
  placement::Options options = options_;
  // That policy moves nobody of its own accord.
  if (follows_groups) options.policy = Policy::kHash;
  auto created = placement::Planner::Create(options);
  KITH_CHECK(created.ok());
  Plan plan{.planner = *std::move(created), .cluster_version = cluster.version()};
  placement::Planner& planner = *plan.planner;
  for (const ShardInfo& shard : cluster.shards()) {
    if (IsRemoved(shard)) continue;
    KITH_CHECK(planner.AddWeightedShard(shard.id(), shard.weight(), /*fill=*/false).ok());
    plan.shards.push_back(shard.id());
  }
  for (UserIndex user = 0; user < users_.size(); ++user) {
    if (users_[user].id.empty()) continue;
    planner.RestoreUser(user, StableHash(users_[user].id), plan.Nearest(users_[user].master));
    planner.SetSize(user, users_[user].bytes);
  }
  for (UserIndex user = 0; user < users_.size(); ++user) {
    if (users_[user].id.empty()) continue;
    for (const UserIndex target : plan_.planner->Targets(user)) planner.RestoreEdge(user, target);
  }
  if (rebuilding_) return plan;
  for (const auto& [user, shard] : pins_) planner.Pin(user, plan.Nearest(shard));
  for (const ShardInfo& shard : cluster.shards()) {
    // If too few shards would be left, a draining shard keeps its copies until more join.
    if (shard.membership() == ShardInfo::DRAINING && planner.RemoveShard(shard.id()).ok()) {
      std::erase(plan.shards, shard.id());
    }
  }
  if (follows_groups && !plan.shards.empty()) {
    plan.homes = usage_.NextHomes(plan.Weighted(cluster), usage_.PresentHomes(),
                                  rebalance ? 1 : cluster.settings().load_threshold());
    for (UserIndex user = 0; user < users_.size(); ++user) {
      if (!users_[user].id.empty()) SendHome(plan, user);
    }
  } else if (rebalance) {
    planner.Rebalance();
  }
  return plan;
}

void Placer::MaybeReplan() {
  if (!replan_wanted_ || rebuilding_) return;
  meta_.WhileKeepingLead(
      [&] { plan_ = Build(planned_for_, planned_for_.rebalancing() || rebalance_wanted_); });
  replan_wanted_ = rebalance_wanted_ = false;
  all_changed_ = rearranged_ = true;
  for (const ShardInfo& shard : planned_for_.shards()) {
    if (shard.down()) left_empty_.insert(shard.id());
  }
}

v1::MovePlan Placer::Describe(const placement::Planner& planner) const {
  v1::MovePlan plan;
  for (UserIndex user = 0; user < users_.size(); ++user) {
    if (users_[user].id.empty() || planner.Master(user) == users_[user].master) continue;
    plan.set_masters_to_move(plan.masters_to_move() + 1);
  }
  const placement::Metrics metrics = planner.Measure();
  plan.set_replication_overhead(metrics.replication_overhead);
  plan.set_master_imbalance(metrics.master_imbalance);
  plan.set_work_imbalance(metrics.work_imbalance);
  return plan;
}

v1::MovePlan Placer::CurrentPlan() {
  MaybeReplan();
  return Describe(*plan_.planner);
}

v1::MovePlan Placer::Preview(const wire::Cluster& cluster) {
  const std::string question = fmt::format(
      "{} {} {}", table_.position(), plan_.planner->Measure().reads, cluster.SerializeAsString());
  if (preview_.first == question) return preview_.second;
  meta_.WhileKeepingLead(
      [&] { preview_ = {question, Describe(*Build(cluster, cluster.rebalancing()).planner)}; });
  return preview_.second;
}

}  // namespace kith
