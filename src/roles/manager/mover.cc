#include "roles/manager/mover.h"

namespace kith {
namespace {

using namespace std::chrono_literals;
using enum MoveState;

// While edges keep coming, the more the plan has changed, the longer until it is looked at again.
// A burst then costs a few large rounds of copying, instead of one for every passing state.
constexpr Duration kRestPerUser = 500us;
constexpr Duration kMaxRest = 10'000ms;
constexpr Duration kQuietTime = 250ms;
constexpr size_t kMaxUsersPerDraft = 4096;
// Longer than a turn, since each draft waits for the metadata store.
constexpr Duration kMaxDraftTime = 5ms;
// While this many repairs, or other moves, are under way, no more of that kind begin. Each costs
// its master memory, and the first would wait for the last.
constexpr size_t kMaxUsersCopying = 4096;
constexpr size_t kMaxListedMoves = 20;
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
    : executor_(messenger.executor()),
      table_(table),
      placer_(placer),
      writer_(writer),
      readiness_(messenger, table.users(),
                 [this](UserIndex user, uint64_t version) { OnReady(user, version); }),
      pacer_(messenger, circuits, table, [this] { WakeWriter(); }),
      sort_(executor_, RunQueue::Class::kChores, [this] { SortSome(); }) {
  OnCluster();
  states_.WakeAll(table.users().limit(), kQueued);
}

// ---- Which users to look at, and in what order. ----

bool Mover::IsDegraded(const wire::Entry& entry) const {
  return std::cmp_less(entry.guards_size(), table_.cluster().settings().replicas());
}

MoveState Mover::Sort(UserIndex user, const wire::Entry& entry) const {
  const bool is_degraded = IsDegraded(entry);
  if (placer_.IsPinned(user) || (!entry.joining().empty() && (is_degraded || !stages_.is_active())))
    return kUnderWay;
  if (!is_degraded) return kQueued;
  if (std::cmp_less(1 + entry.guards_size(), table_.cluster().settings().min_copies()))
    return kUnwritable;
  if (std::ranges::find_first_of(entry.replicas(), absences_.in_grace) != entry.replicas().end())
    return kInGrace;
  if (written_.Contains(user)) return kWritten;
  return entry.guards().empty() ? kUnguarded : kDegraded;
}

void Mover::SortSome() {
  while (!states_.In(kUnsorted).empty()) {
    const UserIndex user = states_.Take(kUnsorted);
    const std::optional<wire::Entry> entry = table_.At(user);
    states_.Set(user, entry ? Sort(user, *entry) : kQueued);
    if (sort_.Yields()) break;
  }
  WakeWriter();
}

// A shard that comes up lets users be repaired whose entries do not change.
void Mover::OnCluster() {
  ShardList live;
  for (const wire::ShardInfo& shard : table_.cluster().shards()) {
    if (IsLive(shard)) live.push_back(shard.id());
  }
  if (live == live_) return;
  const bool has_more = !std::ranges::includes(live_, live);
  live_ = live;
  repairing_ = {};  // Some may have lost their masters.
  if (!has_more || (table_.degraded_users() == 0 && table_.is_settled())) return;
  states_.MoveAll(kQueued, kUnsorted);
  states_.WakeAll(table_.users().limit(), kUnsorted);
  sort_.Request();
}

void Mover::OnChange(const Table::Change& change) {
  const wire::Entry& entry = change.after;
  if (entry.erased() || !IsDegraded(entry)) {
    written_.Erase(change.index);
    if (!entry.erased() && change.before && IsDegraded(*change.before)) ++repairs_;
  }
  const bool is_repairing = !entry.erased() && IsDegraded(entry) && !entry.joining().empty();
  is_repairing ? repairing_.Insert(change.index) : void(repairing_.Erase(change.index));
  ready_at_.erase(change.index);
  states_.Set(change.index, entry.erased() ? kQueued : Sort(change.index, entry));
}

void Mover::Hurry(UserIndex user) {
  if (states_.Of(user) != kReady) states_.Set(user, kUnderWay);
  WakeWriter();
}

void Mover::NoteWritten(UserIndex user) {
  const std::optional<wire::Entry> entry = table_.At(user);
  if (!entry || !IsDegraded(*entry)) return;
  written_.Insert(user);
  if (const MoveState state = states_.Of(user); state == kUnguarded || state == kDegraded)
    states_.Set(user, kWritten);
}

void Mover::SetAbsences(Absences absences) {
  // Until then, the graph does not know where all their users have gone.
  if (!table_.is_settled()) absences.away = absences_.away;
  const Absences before = std::exchange(absences_, std::move(absences));
  for (const ShardId shard : before.in_grace) {
    if (Contains(absences_.in_grace, shard)) continue;
    if (!Contains(returned_, shard)) returned_.push_back(shard);
    states_.MoveAll(kInGrace, kUnsorted);
    sort_.Request();
  }
  // The targets of those users' neighbours change, though their entries may not.
  if (before.away != absences_.away) states_.WakeAll(table_.users().limit(), kQueued);
}

void Mover::Queue(UserIndex user) {
  const MoveState state = states_.Of(user);
  if (state >= kWaiting) states_.Set(user, state == kWaiting ? kUnderWay : kQueued);
}

void Mover::OnReady(UserIndex user, uint64_t version) {
  if (states_.Of(user) != kWaiting) return;
  states_.Set(user, kReady);
  ready_at_[user] = version;
  writer_.Wake();
}

void Mover::Notice() {
  NoticeNews();
  WakeWriter();
}

void Mover::NoticeNews() {
  const Placer::News news = placer_.TakeNews();
  const bool is_rearranged = placer_.TakeSuggested() || news == Placer::News::kPlan;
  if (news == Placer::News::kNone && !is_rearranged) return;
  if (news != Placer::News::kNone) {
    states_.MoveAll(kWaiting, kUnderWay);
    states_.MoveAll(kHeldSwap, kQueued);
    states_.MoveAll(kHeldDrop, kQueued);
    states_.WakeAll(table_.users().limit(), kQueued);
  }
  if (is_rearranged) CollectReplanned();
  for (const MoveState state : {kReady, kUnderWay, kUnwritable, kWritten, kUnguarded, kDegraded,
                                kQueued, kUnsorted, kInGrace}) {
    planned_.InsertAll(states_.In(state));
    last_step_.EraseAll(states_.In(state));
  }
  if (!is_rearranged) return;
  due_in_stage_ = states_.In(kQueued);
  stages_.Begin(executor_.Now());
  pacer_.StartBulk();
}

void Mover::CollectReplanned() {
  const std::vector<UserIndex> users = placer_.TakeReplanned();
  for (const UserIndex user : users) Queue(user);
  next_collection_ = executor_.Now() + std::min(kRestPerUser * std::ssize(users), kMaxRest);
}

void Mover::OnCircuitProgress() { WakeWriter(); }

void Mover::WakeWriter() {
  if (states_.Count(kReady, placer_.is_ready() ? kQueued : kDegraded) > 0) writer_.Wake();
}

void Mover::Tick() {
  const Instant now = executor_.Now();
  // Until the placer is ready, nobody follows its plan, and its changes must not pile up.
  if (now >= next_collection_ || now >= last_edge_at_ + kQuietTime || !placer_.is_ready())
    CollectReplanned();
  Notice();
  if (table_.degraded_users() == 0) returned_.clear();
  if (!placer_.is_ready()) return;
  if (stages_.is_active()) return AdvanceStages();
  const bool quiet = states_.Count(kReady, kWaiting) == 0 && writer_.IsIdle();
  if (quiet || now > drops_released_at_ + kMaxDropDelay) ReleaseDrops();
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
  due_in_stage_ = {};
  if (stages_.stage() == Stage::kSwapping) {
    states_.MoveAll(kHeldSwap, kQueued);
    due_in_stage_ = states_.In(kQueued);
  } else if (stages_.stage() == Stage::kDropping) {
    ReleaseDrops();
    due_in_stage_ = states_.In(kQueued);
  }
  WakeWriter();
}

void Mover::ReleaseDrops() {
  drops_released_at_ = executor_.Now();
  // Those that are queued count too, or a user whose target keeps changing would miss every
  // release.
  states_.MoveAll(kHeldDrop, kQueued);
  may_drop_.InsertAll(states_.In(kQueued));
  WakeWriter();
}

// ---- Watching. ----

size_t Mover::PendingUsers() const {
  // The placer's users may be among the others.
  return std::min<size_t>(placer_.UntakenUsers() + states_.Count(kReady, kHeldDrop),
                          table_.users().limit());
}

size_t Mover::PendingPlannedUsers() const {
  return placer_.IsEveryoneUntaken() ? table_.users().limit() : planned_.size();
}

void Mover::ListMoves(v1::GetStatusResponse& status) const {
  for (const MoveState state : {kWaiting, kHeldSwap}) {
    for (const UserIndex user : states_.In(state).First(kMaxListedMoves - status.moves_size())) {
      const std::optional<wire::Entry> entry = table_.At(user);
      if (!entry || !IsLive(table_.cluster(), entry->master())) continue;
      v1::GetStatusResponse::Move& move = *status.add_moves();
      move.set_user(entry->user());
      move.set_master(entry->master());
      move.set_target(placer_.TargetOf(user, *entry, returned_).master);
    }
  }
}

// ---- Taking steps. ----

void Mover::Fill(Draft& draft) {
  NoticeNews();
  // The users that are ready go first and unpaced, since their writes may be paused.
  ConsiderSome(kReady, kReady, SIZE_MAX, draft);
  const size_t room = pacer_.Room(Pacer::Kind::kRepair);
  if (room == 0) return;
  const auto may_begin = [&](size_t copying) {
    return copying < kMaxUsersCopying ? kMaxUsersCopying - copying : pacer_.RoomWhenStuck();
  };
  ConsiderSome(kUnderWay, kUnderWay, SIZE_MAX, draft);
  size_t begun = 0;
  if (states_.Count(kUnwritable, kDegraded) > 0) {
    // Those that are yet to be sorted may be more at risk.
    const bool is_sorted = states_.In(kUnsorted).empty() && table_.is_settled();
    begun = ConsiderSome(kUnwritable, is_sorted ? kDegraded : kUnwritable,
                         std::min(room, may_begin(repairing_.size())), draft);
  } else if (placer_.is_ready()) {
    const size_t enough = stages_.is_active() ? pacer_.Room(Pacer::Kind::kBulk)
                                              : std::min(pacer_.Room(Pacer::Kind::kUsual),
                                                         may_begin(states_.In(kWaiting).size()));
    begun = ConsiderSome(kQueued, kQueued, enough, draft);
  }
  if (begun > 0) pacer_.Spend(begun);
}

size_t Mover::ConsiderSome(MoveState first, MoveState last, size_t enough, Draft& draft) {
  size_t begun = 0;
  size_t considered = 0;
  const Instant end = executor_.Now() + kMaxDraftTime;
  for (MoveState state = first; state <= last;
       state = static_cast<MoveState>(static_cast<int>(state) + 1)) {
    // A user may come back to the same state, to wait for the next draft.
    for (size_t left = states_.In(state).size(); left > 0 && begun < enough && draft.HasRoom();
         --left) {
      if (considered++ == kMaxUsersPerDraft || executor_.Now() > end) {
        writer_.Wake();
        return begun;
      }
      begun += Consider(states_.Take(state), draft) ? 1 : 0;
    }
  }
  if (begun > 0) WakeWriter();
  return begun;
}

bool Mover::Consider(UserIndex user, Draft& draft) {
  const auto ready = ready_at_.extract(user);
  const std::optional<wire::Entry> entry = table_.At(user);
  if (entry) {
    const MoveState sorted = Sort(user, *entry);
    if (!draft.CanChange(entry->user()) || sorted == kInGrace) {
      states_.Set(user, sorted);
      return false;
    }
    // The placer has no target yet, and there is nothing to repair.
    if (!placer_.is_ready() && !IsDegraded(*entry)) {
      states_.Set(user, kQueued);
      return false;
    }
    readiness_.Forget(entry->master(), user);
  }
  const bool was_due = due_in_stage_.Erase(user);
  const bool may_drop = may_drop_.Erase(user);
  const bool had_last_step = last_step_.Erase(user);
  const bool was_planned = planned_.Erase(user) && !had_last_step;
  if (!entry || !IsLive(table_.cluster(), entry->master()) || entry->lost()) return false;

  Target target = placer_.TargetOf(user, *entry, returned_, absences_);
  if (was_due && stages_.stage() == MoveStages::Stage::kSwapping &&
      target.master != entry->master())
    due_in_stage_.Insert(user);
  const bool keeps_copies = stages_.holds_drops() && KeepCopies(*entry, target);
  Move move = NextMove(*entry, target);
  const bool is_there = move.when == Move::When::kNever;
  const bool only_drops = move.when == Move::When::kAnyTime;
  if (was_planned && (!is_there || keeps_copies || !placer_.is_ready())) {
    planned_.Insert(user);
    // Or a user that edges keep busy could miss one release after another.
    if (may_drop) (only_drops && !keeps_copies ? last_step_ : may_drop_).Insert(user);
  }
  if (is_there || (only_drops && !may_drop)) {
    if (!is_there || keeps_copies) states_.Set(user, kHeldDrop);
    if (!placer_.is_ready()) states_.Set(user, kQueued);
    return false;
  }
  const bool swaps = move.next.master() != entry->master();
  if (swaps && MustHoldSwap(user, *entry)) {
    states_.Set(user, kHeldSwap);
    return false;
  }
  if (move.when != Move::When::kOnceReady || (ready && ready.mapped() == entry->version())) {
    if (move.next.master() == target.master) due_in_stage_.Erase(user);
    draft.Put(std::move(move.next));
    return true;
  }
  states_.Set(user, kWaiting);
  readiness_.Ask(entry->master(), user, {entry->version(), /*pause=*/swaps});
  return true;
}

bool Mover::MustHoldSwap(UserIndex user, const wire::Entry& entry) const {
  // The same step makes guards of those who are joining, and that must not wait.
  return stages_.holds_swaps() && !entry.await_lease() && !IsDegraded(entry) &&
         !placer_.IsPinned(user);
}

}  // namespace kith
