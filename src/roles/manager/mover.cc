#include "roles/manager/mover.h"

namespace kith {
namespace {

using namespace std::chrono_literals;

// While edges keep coming, the more the plan has changed, the longer until it is looked at again.
// A burst then costs a few large rounds of copying, instead of one for every passing state.
constexpr Duration kRestPerUser = 500us;
constexpr Duration kMaxRest = 10'000ms;
constexpr Duration kQuietTime = 250ms;
constexpr size_t kMaxUsersPerDraft = 4096;
constexpr size_t kMaxUsersPerPoll = 256;
constexpr int kMaxListedMoves = 20;
constexpr Duration kFirstPollDelay = 2ms;
constexpr Duration kMaxPollDelay = 100ms;
constexpr Duration kPollTimeout = 1000ms;
// Replicas are dropped once other moves are done, or this often if they never are.
constexpr Duration kMaxDropDelay = 10'000ms;

// Adds the copies that `target` would drop to its replicas, and returns whether there are any.
bool KeepCopies(const wire::Entry& entry, Target& target) {
  const size_t wanted = target.replicas.size();
  for (const ShardId shard : HoldersOf(entry)) {
    if (shard != target.master && !Contains(target.guards, shard) &&
        !Contains(target.replicas, shard))
      target.replicas.push_back(shard);
  }
  return target.replicas.size() > wanted;
}

}  // namespace

Mover::Mover(Messenger& messenger, const Circuits& circuits, const Table& table, Placer& placer,
             LogWriter& writer)
    : messenger_(messenger),
      executor_(messenger.executor()),
      table_(table),
      placer_(placer),
      writer_(writer),
      pacer_(messenger, circuits, table, [this] { OnCircuitProgress(); }) {}

void Mover::Notice() {
  CollectChanged();
  NoticeNewPlan();
  if (!to_consider_.empty()) writer_.Wake();
}

void Mover::NoticeNewPlan() {
  if (!placer_.TakeRearranged()) return;
  CollectChanged();
  CollectReplanned();
  MarkAllPlanned();
  due_in_stage_ = to_consider_;
  stages_.Begin(executor_.Now());
  pacer_.StartBulk();
}

void Mover::MarkAllPlanned() {
  for (const UserIndex user : to_consider_) planned_[user] = Progress::kUnderWay;
}

void Mover::OnCircuitProgress() {
  if (!to_consider_.empty()) writer_.Wake();
}

void Mover::CollectChanged() {
  const Placer::Changed changed = placer_.TakeChanged();
  to_consider_.insert(changed.users.begin(), changed.users.end());
  if (changed.is_everyone) MarkAllPlanned();
}

void Mover::CollectReplanned() {
  const std::vector<UserIndex> users = placer_.TakeReplanned();
  to_consider_.insert(users.begin(), users.end());
  next_collection_ = executor_.Now() + std::min(kRestPerUser * std::ssize(users), kMaxRest);
}

void Mover::Tick() {
  const Instant now = executor_.Now();
  if (now >= next_collection_ || now >= last_edge_at_ + kQuietTime) CollectReplanned();
  Notice();
  if (stages_.is_active()) return AdvanceStages();
  const bool quiet = to_consider_.empty() && writer_.IsIdle() && WaitingUsers() == 0;
  if (quiet || executor_.Now() > drops_released_at_ + kMaxDropDelay) ReleaseDrops();
}

void Mover::AdvanceStages() {
  using Stage = MoveStages::Stage;
  pacer_.Probe();
  const Stage stage = stages_.stage();
  if (stage == Stage::kListing) pacer_.ForgetCopies();
  stages_.Note(
      stage == Stage::kCopying ? pacer_.waiting_copies().value_or(SIZE_MAX) : due_in_stage_.size(),
      executor_.Now());
  if (stages_.stage() == stage) return;
  due_in_stage_.clear();
  if (stages_.stage() == Stage::kSwapping) {
    to_consider_.merge(std::exchange(postponed_swaps_, {}));
    due_in_stage_ = to_consider_;
  } else if (stages_.stage() == Stage::kDropping) {
    ReleaseDrops();
    due_in_stage_ = to_consider_;
  }
  writer_.Wake();
}

void Mover::ReleaseDrops() {
  drops_released_at_ = executor_.Now();
  for (const UserIndex user : std::exchange(postponed_drops_, {})) {
    released_drops_.insert(user);
    to_consider_.insert(user);
  }
  if (!to_consider_.empty()) writer_.Wake();
}

size_t Mover::WaitingUsers() const {
  size_t users = 0;
  for (const auto& [master, poll] : polls_) users += poll.waiting.size();
  return users;
}

size_t Mover::PendingUsers() const {
  const size_t users = placer_.UntakenUsers() + to_consider_.size() + ready_.size() +
                       WaitingUsers() + postponed_swaps_.size() + postponed_drops_.size();
  return std::min(users, placer_.index_limit());  // One user may be in several of those.
}

size_t Mover::PendingPlannedUsers() const {
  return placer_.IsEveryoneUntaken() ? placer_.index_limit() : planned_.size();
}

void Mover::ListMoves(v1::GetStatusResponse& status) const {
  const auto list = [&](UserIndex user) {
    const wire::Entry* entry = placer_.EntryOf(user);
    if (entry != nullptr && IsLive(table_.cluster(), entry->master())) {
      v1::GetStatusResponse::Move& move = *status.add_moves();
      move.set_user(entry->user());
      move.set_master(entry->master());
      move.set_target(placer_.TargetOf(user, *entry).master);
    }
    return status.moves_size() < kMaxListedMoves;
  };
  for (const auto& [master, poll] : polls_) {
    for (const auto& [user, wait] : poll.waiting) {
      if (!list(user)) return;
    }
  }
  for (const UserIndex user : postponed_swaps_) {
    if (!list(user)) return;
  }
}

void Mover::Fill(Draft& draft) {
  NoticeNewPlan();
  // The users that are ready go first, since their writes may be paused.
  while (!ready_.empty() && draft.HasRoom()) Consider(ready_.begin()->first, draft);
  const size_t enough = pacer_.Room(stages_.is_active());
  if (to_consider_.empty() || enough == 0) return;
  size_t begun = 0;
  size_t considered = 0;
  while (!to_consider_.empty() && draft.HasRoom() && begun < enough &&
         considered++ < kMaxUsersPerDraft) {
    auto next = to_consider_.lower_bound(next_to_consider_);
    if (next == to_consider_.end()) next = to_consider_.begin();
    next_to_consider_ = *next + 1;
    begun += Consider(*next, draft) ? 1 : 0;
  }
  pacer_.Spend(begun);
  if (!to_consider_.empty()) writer_.Wake();
}

bool Mover::Consider(UserIndex user, Draft& draft) {
  to_consider_.erase(user);
  const bool was_due = due_in_stage_.erase(user) > 0;
  postponed_swaps_.erase(user);
  postponed_drops_.erase(user);
  const bool may_drop = released_drops_.erase(user) > 0;
  const auto ready = ready_.extract(user);
  const wire::Entry* entry = placer_.EntryOf(user);
  if (entry == nullptr) {
    planned_.erase(user);
    return false;
  }
  if (!draft.CanChange(entry->user())) {
    if (was_due) due_in_stage_.insert(user);
    draft.OnCommit([this, user] { to_consider_.insert(user); });
    return false;
  }
  Poll& poll = polls_[entry->master()];
  poll.waiting.erase(user);
  const auto planned = planned_.extract(user);
  if (!IsLive(table_.cluster(), entry->master()) || entry->lost()) return false;

  Target target = placer_.TargetOf(user, *entry);
  if (was_due && stages_.stage() == MoveStages::Stage::kSwapping &&
      target.master != entry->master())
    due_in_stage_.insert(user);
  const bool keeps_copies = stages_.holds_drops() && KeepCopies(*entry, target);
  Move move = NextMove(*entry, target);
  const bool is_there = move.when == Move::When::kNever;
  const bool only_drops = move.when == Move::When::kAnyTime;
  if (planned && planned.mapped() == Progress::kUnderWay && (!is_there || keeps_copies)) {
    const bool is_last_step = only_drops && may_drop && !keeps_copies;
    planned_[user] = is_last_step ? Progress::kLastStepTaken : Progress::kUnderWay;
    // Or a user that edges keep busy could miss one release after another.
    if (may_drop && !is_last_step) released_drops_.insert(user);
  }
  if (is_there || (only_drops && !may_drop)) {
    if (!is_there || keeps_copies) postponed_drops_.insert(user);
    return false;
  }
  if (move.next.master() != entry->master() && MustHoldSwap(user, *entry)) {
    postponed_swaps_.insert(user);
    return false;
  }
  if (move.when != Move::When::kOnceReady || (ready && ready.mapped() == entry->version())) {
    if (move.next.master() == target.master) due_in_stage_.erase(user);
    draft.Put(std::move(move.next));
    return true;
  }
  poll.waiting[user] = {entry->version(), move.next.master() != entry->master()};
  poll.delay = kFirstPollDelay;
  if (!std::exchange(poll.active, true)) {
    executor_.After(poll.delay,
                    lifetime_.IfAlive([this, master = entry->master()] { Ask(master); }));
  }
  return true;
}

bool Mover::MustHoldSwap(UserIndex user, const wire::Entry& entry) const {
  // The same step makes guards of those who are joining, and that must not wait.
  const bool is_degraded =
      entry.await_lease() ||
      std::cmp_less(entry.guards_size(), table_.cluster().settings().replicas());
  return stages_.holds_swaps() && !is_degraded && !placer_.IsPinned(user);
}

void Mover::Ask(ShardId master) {
  Poll& poll = polls_[master];
  wire::Call call;
  std::vector<std::pair<UserIndex, uint64_t>> asked;
  for (size_t left = std::min(poll.waiting.size(), kMaxUsersPerPoll); left > 0; --left) {
    auto next = poll.waiting.lower_bound(poll.next);
    if (next == poll.waiting.end()) next = poll.waiting.begin();
    const auto [user, wait] = *next;
    poll.next = user + 1;
    const wire::Entry* entry = placer_.EntryOf(user);
    if (entry == nullptr || entry->version() != wait.version || entry->master() != master) {
      poll.waiting.erase(next);
      continue;
    }
    auto& question = *call.mutable_check_ready()->add_users();
    question.set_user(entry->user());
    question.set_version(wait.version);
    question.set_pause(wait.pause);
    asked.emplace_back(user, wait.version);
  }
  if (asked.empty()) return OnAnswer(master, asked, {});
  messenger_.Call(
      ShardNode(master), std::move(call), kPollTimeout,
      lifetime_.IfAlive([this, master, asked = std::move(asked)](const wire::Reply& reply) {
        OnAnswer(master, asked, reply);
      }));
}

void Mover::OnAnswer(ShardId master, const std::vector<std::pair<UserIndex, uint64_t>>& asked,
                     const wire::Reply& reply) {
  Poll& poll = polls_[master];
  poll.delay = std::min(poll.delay * 2, kMaxPollDelay);
  for (const uint32_t index : reply.check_ready().ready()) {
    const auto [user, version] = asked[index];
    const auto wait = poll.waiting.find(user);
    if (wait == poll.waiting.end() || wait->second.version != version) continue;
    poll.waiting.erase(wait);
    ready_[user] = version;
    poll.delay = kFirstPollDelay;
    writer_.Wake();
  }
  poll.active = !poll.waiting.empty();
  if (poll.active) executor_.After(poll.delay, lifetime_.IfAlive([this, master] { Ask(master); }));
}

}  // namespace kith
