#include "roles/manager/placer.h"
#include "base/limits.h"

namespace kith {
namespace {

using placement::Policy;
using wire::ShardInfo;

// The share of the measured load that is kept in each kUsagePeriod. It halves in about a minute.
constexpr double kLoadKept = 0.9;
// The counts of sampled feeds serve `kith regroup`, which is seldom run, so they halve only every
// six hours.
constexpr uint64_t kReviewsPerFeedHalfLife = std::chrono::hours(6) / kUsagePeriod;
// If more reports than this come while the graph is frozen, all lists are asked for again instead.
constexpr size_t kMaxWaitingReadBytes = 128 * kMiB;
constexpr size_t kMaxWaitingCalls = 64;
constexpr UserIndex kUsersWalkedPerStep = 256;

// Freeing a large graph takes seconds.
template <typename Large>
void DestroyOn(Executor& executor, Large large) {
  executor.Post([large = std::move(large)] {});
}

}  // namespace

Placer::Placer(Executor& executor, Executor& planning, const Table& table, uint64_t seed,
               Task on_news)
    : executor_(executor),
      planning_(planning),
      table_(table),
      on_news_(std::move(on_news)),
      graph_(std::make_shared<ReadGraph>(table.cluster())),
      cluster_(table.cluster()),
      backlog_{.changed = UserSet::Below(table.users().limit())},
      list_request_(seed | 1),
      work_(executor, RunQueue::Class::kBackground, [this] { Work(); }) {
  if (graph_->follows_groups() || cluster_.rebalancing()) Want(Wish::kReplan);
  for (const ShardInfo& shard : cluster_.shards()) {
    if (shard.down()) left_empty_.insert(shard.id());
    if (shard.membership() == ShardInfo::DRAINING) Want(Wish::kReplan);
  }
  work_.Request();
}

Placer::~Placer() { DestroyOn(planning_, std::move(graph_)); }

// ---- Events. ----

void Placer::Want(Wish wish) {
  wish_ = std::max(wish_, wish);
  work_.Request();
}

void Placer::OnCluster() {
  if (phase_ != Phase::kFrozen) ApplyCluster();
}

void Placer::ApplyCluster() {
  const wire::Cluster before = std::exchange(cluster_, table_.cluster());
  const auto is_stuck_draining = [&](const ShardInfo& shard) {
    return shard.membership() == ShardInfo::DRAINING && Contains(graph_->plan().shards, shard.id());
  };
  for (const ShardInfo& shard : cluster_.shards()) {
    const ShardInfo* old = FindShard(before, shard.id());
    if (old == nullptr) {
      graph_->AddShard(shard);
      if (graph_->follows_groups() || shard.membership() != ShardInfo::ACTIVE ||
          std::ranges::any_of(before.shards(), is_stuck_draining)) {
        Want(Wish::kReplan);
      }
    } else if (old->membership() != shard.membership() || old->weight() != shard.weight()) {
      Want(Wish::kReplan);
    }
    if (!shard.down() && left_empty_.erase(shard.id()) > 0) Want(Wish::kRebalance);
    // When a shard goes down, the entries that it matters to change.
    if (old == nullptr || (old->down() && !shard.down()) || old->zone() != shard.zone())
      news_ = std::max(news_, News::kShards);
  }
  ReviewLists();
}

void Placer::OnChange(const Table::Change& change) {
  const wire::Entry& entry = change.after;
  if (change.before && !entry.erased() && change.before->master() != entry.master())
    ++master_moves_;
  if (phase_ != Phase::kCurrent) {
    return (entry.erased() ? backlog_.erased : backlog_.changed).Insert(change.index);
  }
  entry.erased() ? graph_->Remove(change.index) : ApplyEntry(change.index, entry);
  ReviewLists();
}

void Placer::ApplyEntry(UserIndex user, const wire::Entry& entry) {
  if (graph_->Has(user)) return graph_->Update(user, entry);
  // A user that was made while the graph was frozen has had its edges reported one by one.
  if (takes_lists_ && entry.load() == 0) return graph_->Add(user, entry, cluster_);
  graph_->Restore(user, entry, cluster_);
  if (graph_->follows_groups()) Want(Wish::kReplan);
}

void Placer::OnReads(ShardId sender, const wire::Reads& reads) {
  if (!takes_lists_) return;
  if (phase_ == Phase::kCurrent) return ApplyReads(sender, reads);
  backlog_.reads.emplace_back(sender, reads);
  backlog_.read_bytes += reads.SpaceUsedLong();
  if (backlog_.read_bytes <= kMaxWaitingReadBytes) return;
  DestroyOn(planning_, std::exchange(backlog_.reads, {}));
  takes_lists_ = false;
  list_request_ += 2;
}

void Placer::ApplyReads(ShardId sender, const wire::Reads& reads) {
  const std::optional<UserIndex> reader = table_.users().Find(reads.user());
  if (!reader) return;
  if (!table_.is_settled()) graph_->Update(*reader, table_.At(*reader).value());
  if (graph_->MasterOf(*reader) != sender) return;
  const auto resolve = [&](const auto& users) {
    std::vector<UserIndex> resolved;
    resolved.reserve(users.size());
    for (const std::string& user : users) {
      if (const std::optional<UserIndex> index = table_.users().Find(user))
        resolved.push_back(*index);
    }
    return resolved;
  };
  if (reads.has_bytes()) graph_->SetSize(*reader, reads.bytes());
  graph_->ChangeEdges(*reader, {resolve(reads.added()), resolve(reads.removed()), reads.whole(),
                                /*restored=*/!has_lists_ || wish_ != Wish::kNone});
  if (!has_lists_) ReviewLists();
}

void Placer::ReviewLists() {
  const bool has_lists = takes_lists_ && !graph_->AwaitsLists(cluster_);
  if (std::exchange(has_lists_, has_lists) || !has_lists) return;
  news_ = std::max(news_, News::kShards);
  work_.Request();
}

void Placer::OnSamples(const wire::Samples& samples) {
  if (phase_ != Phase::kCurrent) return;
  const double weight = static_cast<double>(samples.calls()) /
                        std::max(1, samples.feeds_size() + samples.other_calls_size());
  for (const bool is_feed : {false, true}) {
    for (const std::string& id : is_feed ? samples.feeds() : samples.other_calls()) {
      if (const std::optional<UserIndex> user = table_.users().Find(id))
        graph_->NoteCall(*user, is_feed, weight);
    }
  }
}

void Placer::ReviewUsage() {
  if (phase_ != Phase::kCurrent) return;
  graph_->FadeLoad(kLoadKept);
  if (!is_ready()) return;
  if (++usage_reviews_ % kReviewsPerFeedHalfLife == 0)
    walks_.push_back({[this](UserIndex user) { graph_->HalveSampledFeeds(user); }});
  if (std::vector<bool> moved = graph_->MoveGroups(cluster_); !moved.empty()) {
    walks_.push_back({[this, moved = std::move(moved)](UserIndex user) {
      if (moved[graph_->GroupAt(user)]) graph_->SendHome(user);
    }});
  }
  work_.Request();
}

// ---- In the background. ----

void Placer::Work() {
  while ((CatchUp() || WalkOn()) && !work_.Yields()) continue;
  if (phase_ == Phase::kCurrent && has_lists_ && wish_ != Wish::kNone) StartPlanning();
  on_news_();
}

bool Placer::CatchUp() {
  if (phase_ != Phase::kCatchingUp) return false;
  if (!backlog_.erased.empty()) {
    if (const UserIndex user = backlog_.erased.Take(); graph_->Has(user)) graph_->Remove(user);
  } else if (!backlog_.changed.empty()) {
    const UserIndex user = backlog_.changed.Take();
    if (const std::optional<wire::Entry> entry = table_.At(user)) ApplyEntry(user, *entry);
  } else if (!backlog_.reads.empty()) {
    ApplyReads(backlog_.reads.front().first, backlog_.reads.front().second);
    backlog_.read_bytes -=
        std::min(backlog_.read_bytes, backlog_.reads.front().second.SpaceUsedLong());
    backlog_.reads.pop_front();
  } else {
    phase_ = Phase::kCurrent;
    takes_lists_ = true;
    for (const std::string& user : std::exchange(backlog_, {}).unpinned) Unpin(user);
    ReviewLists();
  }
  return true;
}

bool Placer::WalkOn() {
  if (walks_.empty() || !is_ready()) return false;
  Walk& walk = walks_.front();
  const UserIndex limit = table_.users().limit();
  for (const UserIndex end = std::min(walk.next + kUsersWalkedPerStep, limit); walk.next < end;
       ++walk.next) {
    if (graph_->Has(walk.next)) walk.visit(walk.next);
  }
  if (walk.next < limit) return true;
  Task done = std::move(walk.done);
  walks_.pop_front();
  if (done) done();
  return true;
}

void Placer::WithFrozenGraph(absl::AnyInvocable<Task(const ReadGraph&)> work) {
  phase_ = Phase::kFrozen;
  auto thaw = lifetime_.IfAlive([this](Task then) {
    phase_ = Phase::kCatchingUp;
    then();
    ApplyCluster();
    work_.Request();
  });
  planning_.Post([&home = executor_, graph = graph_, work = std::move(work),
                  thaw = std::move(thaw)]() mutable {
    home.Post([then = work(*graph), thaw = std::move(thaw)]() mutable { thaw(std::move(then)); });
  });
}

void Placer::StartPlanning() {
  const bool rebalance = cluster_.rebalancing() || wish_ == Wish::kRebalance;
  for (const ShardInfo& shard : cluster_.shards()) {
    if (shard.down()) left_empty_.insert(shard.id());
  }
  WithFrozenGraph([this, cluster = cluster_, rebalance](const ReadGraph& graph) -> Task {
    return [this, plan = graph.Replan(cluster, rebalance)]() mutable {
      DestroyOn(planning_, graph_->Adopt(std::move(plan)));
      wish_ = std::exchange(is_plan_outdated_, false) ? Wish::kReplan : Wish::kNone;
      news_ = News::kPlan;
    };
  });
}

// ---- Targets. ----

void Placer::PlaceNew(UserIndex user, wire::Entry& entry) {
  const wire::Cluster& cluster = table_.cluster();
  if (phase_ != Phase::kCurrent) {
    const auto none = [](std::span<const ShardId> /*held*/) { return std::vector<ShardId>(); };
    return PlaceAt(entry, ChooseTarget(entry, cluster, kAnyShard, none));
  }
  graph_->Add(user, entry, cluster);
  const placement::Planner& planner = *graph_->plan().planner;
  PlaceAt(entry,
          ChooseTarget(entry, cluster, planner.Master(user), [&](std::span<const ShardId> held) {
            return planner.Replicas(user, held);
          }));
  graph_->Update(user, entry);
}

Target Placer::TargetOf(UserIndex user, const wire::Entry& entry, std::span<const ShardId> returned,
                        const Absences& absences) const {
  const placement::Planner& planner = *graph_->plan().planner;
  const auto wanted = [&](std::span<const ShardId> held) {
    if (!is_ready()) {
      const ShardList holders = HoldersOf(entry);
      return std::vector(holders.begin(), holders.end());
    }
    ShardList stand_ins = graph_->StandInsFor(user, absences.away);
    stand_ins.erase(std::remove(stand_ins.begin(), stand_ins.end(), entry.master()),
                    stand_ins.end());
    // They cost nothing either, as they are wanted anyway.
    ShardList free(held.begin(), held.end());
    free.insert(free.end(), stand_ins.begin(), stand_ins.end());
    std::vector<ShardId> shards = planner.Replicas(user, free);
    // A user that is short of guards takes only the copies that can be those, unless feeds cannot
    // wait for the end of the repair.
    const size_t guards = table_.cluster().settings().replicas();
    size_t room =
        std::cmp_less(entry.guards_size(), guards) && !absences.cost_calls ? guards : SIZE_MAX;
    for (const ShardId shard : stand_ins) {
      if (room-- == 0) break;
      if (!Contains(shards, shard)) shards.push_back(shard);
    }
    return shards;
  };
  return ChooseTarget(entry, table_.cluster(), is_ready() ? planner.Master(user) : entry.master(),
                      wanted, returned);
}

std::vector<UserIndex> Placer::TakeReplanned() {
  return phase_ == Phase::kFrozen ? std::vector<UserIndex>()
                                  : graph_->plan().planner->TakeChanged();
}

size_t Placer::UntakenUsers() const {
  return IsEveryoneUntaken() ? table_.users().size() : graph_->plan().planner->CountChanged();
}

// ---- Operators' calls. ----

void Placer::Replan() {
  const uint64_t version = table_.cluster().version();
  if (phase_ == Phase::kFrozen && !previewing_) {
    is_plan_outdated_ |= cluster_.version() != version;
  } else if (graph_->plan().cluster_version != version) {
    Want(Wish::kReplan);
  }
}

bool Placer::IsCrowded() const {
  return walks_.size() + (previewing_ ? previewing_->waiting.size() : 0) >= kMaxWaitingCalls;
}

void Placer::DescribePlan(PlanCallback done) {
  const auto to_move = std::make_shared<uint64_t>(0);
  walks_.push_back(
      {[this, to_move](UserIndex user) { *to_move += graph_->IsToMove(graph_->plan(), user); },
       [this, to_move, done = std::move(done)]() mutable {
         v1::MovePlan plan = graph_->plan().Describe();
         plan.set_masters_to_move(*to_move);
         done(plan);
       }});
  work_.Request();
}

bool Placer::Preview(const wire::Cluster& cluster, PlanCallback done) {
  // A caller that has stopped waiting asks again, and then shares the answer.
  std::string question = cluster.SerializeAsString();
  if (previewing_ ? previewing_->cluster != question : !is_ready()) return false;
  const bool is_new = !previewing_;
  if (is_new) previewing_ = {std::move(question)};
  previewing_->waiting.push_back(std::move(done));
  if (!is_new) return true;
  WithFrozenGraph([this, cluster, limit = table_.users().limit()](const ReadGraph& graph) -> Task {
    const ReadGraph::Plan plan = graph.Replan(cluster, cluster.rebalancing());
    v1::MovePlan described = plan.Describe();
    for (UserIndex user = 0; user < limit; ++user)
      described.set_masters_to_move(described.masters_to_move() + graph.IsToMove(plan, user));
    return [this, described] {
      for (PlanCallback& waiter : previewing_.value().waiting) waiter(described);
      previewing_.reset();
    };
  });
  return true;
}

void Placer::Unpin(const std::string& user) {
  if (phase_ != Phase::kCurrent) return backlog_.unpinned.push_back(user);
  if (const std::optional<UserIndex> index = table_.users().Find(user)) graph_->Unpin(*index);
}

void Placer::Suggest(const std::string& user, ShardId shard) {
  const std::optional<UserIndex> index = table_.users().Find(user);
  if (!index) return;
  graph_->Suggest(*index, shard);
  has_suggestions_ = true;
}

std::optional<v1::ReadPlacementResponse::User> Placer::DescribeUser(UserIndex user) const {
  const std::optional<wire::Entry> entry = table_.At(user);
  if (!entry) return std::nullopt;
  v1::ReadPlacementResponse::User described;
  described.set_number(user);
  described.set_user(entry->user());
  described.set_master(entry->master());
  if (entry->has_group()) described.set_group(entry->group());
  graph_->Describe(user, described);
  return described;
}

bool Placer::ChoosesFreely() const {
  const Policy policy = graph_->options().policy;
  return policy != Policy::kPaper && policy != Policy::kHash && policy != Policy::kFull &&
         policy != Policy::kSocialHash;
}

}  // namespace kith
