#include "replication/core/mastery.h"

#include "base/check.h"
#include "cluster/entry.h"
#include "net/lease.h"

namespace kith {
namespace {

using namespace std::chrono_literals;
using Phase = Follower::Phase;
using Role = Follower::Role;

constexpr size_t kStepOverheadBytes = 512;
constexpr Duration kPause = 250ms;
// Pauses are kept apart, so that a manager that asks and never acts cannot keep a user paused.
constexpr Duration kGapBetweenPauses = 1000ms;
// The counts of a user with much liked posts go to its light copies this often, and not with each
// like. Those after a quiet time go at once.
constexpr Duration kCountsPeriod = 20ms;
constexpr size_t kMaxHeldCountsBytes = 2048;

Role RoleOf(const wire::Entry& entry, ShardId shard) {
  if (Contains(entry.guards(), shard)) return Role::kGuard;
  return Contains(entry.joining(), shard) ? Role::kJoining : Role::kReplica;
}

}  // namespace

// ---- Configuration. ----

void Mastery::Start(bool restarted) {
  FollowEntry();
  if (restarted) std::ranges::for_each(followers_, &Follower::AssumePromised);
  FinishEvent();
}

void Mastery::Wake() {
  stage_ = Stage::kActive;
  term_is_durable_ = true;
  released_ = durable_ = committed_ = ledger_.last_serial;
  for (const ShardId shard : HoldersOf(entry_)) {
    if (shard == entry_.master()) continue;
    Follower& follower = followers_.emplace_back(shard, ledger_.last_serial);
    follower.Assign(RoleOf(entry_, shard));
    follower.AssumeInSync(host_.SessionWith(shard));
  }
  FinishEvent();
}

// No answer is outstanding but a plain replica's complaint, which a woken mastery heeds. A plain
// replica that is away may be taken to be in sync: it applies a step only at the position named.
bool Mastery::CanRest() const {
  const auto is_settled = [&](const Follower& follower) {
    if (follower.is_eager())
      return follower.phase() == Phase::kInSync && follower.acknowledged() >= last_committed_round_;
    return follower.phase() == Phase::kInSync || host_.SessionWith(follower.shard()) == 0 ||
           (follower.phase() != Phase::kCopying && host_.IsDown(follower.shard()));
  };
  return is_active() && steps_.empty() && !holds_counts() &&
         std::ranges::all_of(followers_, is_settled) &&
         (paused_until_ == Instant() || host_.Now() > paused_until_ + kGapBetweenPauses);
}

void Mastery::Reconfigure(wire::Entry entry) {
  ReleaseCounts();
  entry_ = std::move(entry);
  FollowEntry();
  FinishEvent();
}

void Mastery::FollowEntry() {
  std::erase_if(followers_, [&](Follower& follower) {
    if (Holds(entry_, follower.shard())) return false;
    host_.ReleaseSegment(follower);
    return true;
  });
  for (const ShardId shard : HoldersOf(entry_)) {
    if (shard != entry_.master() && Find(shard) == nullptr)
      followers_.emplace_back(shard, ledger_.last_serial);
  }
  if (stage_ == Stage::kYielding) stage_ = Stage::kTakingOver;
  for (Follower& follower : followers_) {
    const Role role = RoleOf(entry_, follower.shard());
    // A follower that became a guard on this master's word needs no new check, since no version of
    // the entry that was missed can have dropped its copy. A check would cost the user its lease
    // meanwhile.
    const bool is_known =
        role == Role::kGuard && follower.is_required() && follower.phase() == Phase::kInSync;
    follower.Assign(role);
    if (!is_known) Recheck(follower);
  }
  paused_until_ = {};
  // The entry must be durable, and a guard that a write was waiting for may have gone.
  entry_serial_ = ++ledger_.last_serial;
  host_.Sync(*this, entry_serial_);
}

std::vector<Mastery::Done> Mastery::End() {
  ReleaseCounts();
  std::vector<Done> waiters = TakeWaiters();
  for (Follower& follower : followers_) host_.ReleaseSegment(follower);
  stage_ = Stage::kEnded;
  followers_.clear();
  steps_.clear();
  bytes_ = 0;
  UpdateLedger();
  return waiters;
}

std::vector<Mastery::Done> Mastery::TakeWaiters() {
  std::vector<Done> waiters;
  for (Step& step : steps_) {
    for (Done& waiter : std::exchange(step.waiters, {})) waiters.push_back(std::move(waiter));
  }
  return waiters;
}

Follower* Mastery::Find(ShardId shard) {
  const auto found = std::ranges::find(followers_, shard, &Follower::shard);
  return found == followers_.end() ? nullptr : &*found;
}

// ---- Requests. ----

Standing Mastery::AfterNextWrite(bool changes_shared) const {
  return standing_.After({entry_.epoch(), standing_.last.number + 1}, changes_shared);
}

void Mastery::Write(std::string rows, std::string shared_rows, bool are_only_counts, Done done) {
  KITH_CHECK(is_active());
  Step& step = Append(Step::Audience::kAll);
  standing_ = AfterNextWrite(!shared_rows.empty());
  step.bytes += rows.size();
  bytes_ += rows.size();
  wire::Update::Write& write = *step.update.mutable_write();
  write.set_epoch(standing_.last.epoch);
  write.set_number(standing_.last.number);
  write.set_shared(!shared_rows.empty());
  write.set_rows(std::move(rows));
  step.shared_rows = std::move(shared_rows);
  step.has_only_counts = are_only_counts;
  step.waiters.push_back(std::move(done));
  // The guards sync while the master does. If it then crashes and lacks the write, it takes it from
  // a guard's journal, which has no first write, and goes on in an epoch that its disk must know.
  // A joiner that was ahead might be overwritten instead, and two writes would share a position.
  if (entry_serial_ <= durable_ && standing_.last.number > 1 && entry_.joining().empty()) {
    released_ = step.serial();
    SendToEager();
  }
  FinishEvent();
}

void Mastery::Confirm(Done done) {
  // A step that has not left this shard yet will be answered after now, so it can serve as the
  // confirmation.
  const bool can_share = !steps_.empty() && steps_.back().audience != Step::Audience::kOne &&
                         steps_.back().serial() > released_;
  if (!can_share) {
    CheckUnchecked();
    Append(Step::Audience::kEager).update.mutable_check();
  }
  steps_.back().waiters.push_back(std::move(done));
  FinishEvent();
}

Serial Mastery::Poll(const std::string& from, const std::string& to) {
  CheckUnchecked();
  wire::Update::Check& check = *Append(Step::Audience::kAll).update.mutable_check();
  check.set_poll(true);
  check.set_from(from);
  check.set_to(to);
  FinishEvent();
  return steps_.back().serial();
}

void Mastery::Outvote(ShardId shard) {
  const Follower* follower = Find(shard);
  if (follower == nullptr || follower->phase() != Phase::kInSync) return;
  AppendFor(*follower).update.mutable_check()->set_outvoted(true);
  FinishEvent();
}

bool Mastery::PrepareForMove(bool pause) {
  const auto has_caught_up = [&](const Follower& follower) {
    return !follower.is_eager() ||
           (follower.phase() == Phase::kInSync && follower.acknowledged() >= last_committed_write_);
  };
  const bool ready = is_active() && std::ranges::all_of(followers_, has_caught_up);
  if (!ready || !pause) return ready;
  const Instant now = host_.Now();
  if (paused_until_ == Instant() || now > paused_until_ + kGapBetweenPauses)
    paused_until_ = now + kPause;
  return now >= paused_until_ || CommittedPosition() == standing_.last;
}

Position Mastery::CommittedPosition() const {
  const auto write =
      std::ranges::find_if(steps_, [](const Step& step) { return step.update.has_write(); });
  return write == steps_.end() ? standing_.last : FromWire(write->update.position());
}

// ---- Bringing followers up to date. ----

void Mastery::OnSession(ShardId peer) {
  Follower* follower = Find(peer);
  if (follower == nullptr) return;
  // The writes in flight are sent again: if the follower has all before them, it needs no snapshot.
  follower->SendAgainAfter(committed_);
  Recheck(*follower);
  if (stage_ == Stage::kYielding && !successor()) stage_ = Stage::kTakingOver;
  FinishEvent();
}

void Mastery::Recheck(Follower& follower) {
  host_.ReleaseSegment(follower);
  follower.BecomeUnchecked(host_.SessionWith(follower.shard()));
  if (follower.session() == 0) return;
  // It is queued afresh, since its turn may be far back, behind the rate limit.
  follower.turn().queued = false;
  // Unless a step waits for it, a check takes its turn: all a shard's may be due at once.
  if (steps_.empty()) return host_.RequestTurn(*this, follower, MasteryHost::TurnTime::kSoon);
  QueueCheck(follower);
}

void Mastery::CheckUnchecked() {
  for (Follower& follower : followers_) {
    if (follower.phase() == Phase::kUnchecked) Check(follower);
  }
}

void Mastery::Check(Follower& follower) {
  QueueCheck(follower);
  FinishEvent();
}

void Mastery::QueueCheck(Follower& follower) {
  if (follower.session() == 0) return;
  Step& step = AppendFor(follower);
  *step.update.mutable_check()->mutable_entry() = entry_;
  step.update.mutable_check()->set_log_position(host_.LogPosition());
  follower.BecomeChecking(step.serial());
}

bool Mastery::MaySendSegment(const Follower& follower) const {
  if (standing_.last.is_spoilt() || stage_ == Stage::kYielding) return false;
  return follower.role() == Role::kGuard ||
         std::ranges::all_of(followers_, [](const Follower& other) {
           return other.role() != Role::kGuard || other.acknowledged() > 0;
         });
}

void Mastery::SendSegment(Follower& follower, wire::Update::Segment segment) {
  KITH_CHECK(MaySendSegment(follower) && segment.from() == follower.gap().resume_from);
  ToWire(standing_.last_shared, *segment.mutable_last_shared());
  Step& step = AppendFor(follower);
  *step.update.mutable_segment() = std::move(segment);
  follower.NoteSegment(step.serial());
  FinishEvent();
}

bool Mastery::MayTakeWritesFrom(ShardId peer, const wire::Answer& answer) {
  const Follower* follower = Find(peer);
  return answer.has_further() && !is_active() && follower != nullptr && follower->is_eager() &&
         follower->Heeds(answer.serial()) && FromWire(answer.further().base()) == standing_.last &&
         answer.position().epoch() <= entry_.epoch();
}

void Mastery::OnAnswer(ShardId peer, const wire::Answer& answer) {
  Follower* follower = Find(peer);
  if (follower == nullptr || !follower->Heeds(answer.serial())) return;
  // A replica that was away may answer a check from before the mastery last rested.
  if (answer.kind() == wire::Answer::IN_SYNC && answer.serial() < follower->acknowledged()) return;
  host_.ReleaseSegment(*follower);
  if (answer.kind() == wire::Answer::IN_SYNC) {
    follower->BecomeInSync(answer.serial());
    Advance();
  } else {
    OnMismatch(*follower, answer);
  }
  FinishEvent();
}

void Mastery::OnMismatch(Follower& follower, const wire::Answer& answer) {
  follower.turn().queued = false;
  const Position theirs = FromWire(answer.position());
  const bool has_more = !theirs.is_spoilt() && theirs > standing_.last;
  // Only a light copy is sent nothing but committed writes.
  const bool proves_loss = has_more && theirs.epoch >= entry_.term() && !follower.is_eager() &&
                           !answer.other_form() && !standing_.last.is_spoilt();
  if (answer.kind() == wire::Answer::REFUSED || proves_loss) {
    follower.BecomeUnchecked(follower.session());
    if (proves_loss) return host_.OnLostWrites(*this, follower.shard());
    return host_.RequestTurn(*this, follower, MasteryHost::TurnTime::kAfterPause);
  }
  // Most likely what the guard has beyond this copy was never committed, but only this shard's disk
  // says so.
  if (has_more && follower.role() == Role::kGuard && !is_active()) {
    follower.BecomeAhead();
    return Yield();
  }
  follower.BecomeCopying({answer.resume_from(),
                          answer.has_base() ? std::optional(FromWire(answer.base())) : std::nullopt,
                          answer.other_form()});
  host_.RequestTurn(*this, follower, MasteryHost::TurnTime::kSoon);
  TryToActivate();
}

void Mastery::Yield() {
  if (std::exchange(stage_, Stage::kYielding) != Stage::kYielding) host_.OnYield(*this);
}

std::optional<ShardId> Mastery::successor() const {
  const auto ahead = std::ranges::find(followers_, Phase::kAhead, &Follower::phase);
  return ahead == followers_.end() ? std::nullopt : std::optional(ahead->shard());
}

// ---- The stream. ----

// Adds a step, which is sent at the latest when all that is now on the disk is durable.
Mastery::Step& Mastery::Append(Step::Audience audience) {
  Step& step = steps_.emplace_back();
  step.audience = audience;
  step.bytes = kStepOverheadBytes;
  bytes_ += step.bytes;
  step.update.set_user(entry_.user());
  step.update.set_term(entry_.term());
  step.update.set_serial(++ledger_.last_serial);
  ToWire(standing_.last, *step.update.mutable_position());
  step.light_position = standing_.last_shared;
  host_.Sync(*this, step.serial());
  return step;
}

Mastery::Step& Mastery::AppendFor(const Follower& follower) {
  Step& step = Append(Step::Audience::kOne);
  step.only = follower.shard();
  return step;
}

void Mastery::OnDurable(Serial serial) {
  if (stage_ == Stage::kEnded) return;
  KITH_CHECK(serial >= durable_);
  durable_ = serial;
  released_ = std::max(released_, serial);
  term_is_durable_ = true;
  Advance();
  FinishEvent();
}

void Mastery::OnTimer() {
  if (stage_ == Stage::kEnded) return;
  if (host_.Now() >= next_counts_at_) ReleaseCounts();
  Advance();
  FinishEvent();
}

void Mastery::Advance() {
  SendToEager();
  TryToActivate();
  while (is_active() && !steps_.empty() && CanCommit(steps_.front())) CommitOldest();
}

void Mastery::SendToEager() {
  for (Follower& follower : followers_) {
    if (!follower.is_eager()) continue;
    auto step = steps_.end();
    while (step != steps_.begin() && std::prev(step)->serial() > follower.sent()) --step;
    while (step != steps_.end() && step->serial() <= released_) {
      Send(follower, *step);
      if (step->audience == Step::Audience::kOne && step->only == follower.shard()) {
        bytes_ -= step->bytes;
        step = steps_.erase(step);
      } else {
        ++step;
      }
    }
  }
}

void Mastery::Send(Follower& follower, const Step& step) {
  follower.NoteSent(step.serial());
  if (follower.phase() == Phase::kUnchecked || follower.phase() == Phase::kAhead) return;
  if (step.audience == Step::Audience::kEager && !follower.is_eager()) return;
  const bool is_for_one = step.audience == Step::Audience::kOne;
  if (is_for_one && (step.only != follower.shard() || follower.Supersedes(step.serial()))) return;
  // A snapshot that has yet to begin will cover the step.
  if (!is_for_one && follower.phase() == Phase::kCopying && !follower.awaits_segment_answer() &&
      follower.gap().resume_from.empty()) {
    return;
  }
  if (!follower.is_eager() && step.update.has_write() && step.shared_rows.empty()) return;
  wire::Update update = step.update;
  update.set_want_answer(follower.is_eager() || is_for_one);
  if (!follower.is_eager()) {
    update.set_light(true);
    ToWire(step.light_position, *update.mutable_position());
    if (update.has_write()) update.mutable_write()->set_rows(step.shared_rows);
  }
  host_.Send(follower.shard(), std::move(update));
}

void Mastery::TryToActivate() {
  if (stage_ != Stage::kTakingOver || !term_is_durable_) return;
  if (standing_.last.is_spoilt()) {
    const auto may_be_better = [](const Follower& follower) {
      return follower.role() == Role::kGuard &&
             (follower.phase() == Phase::kUnchecked || follower.phase() == Phase::kChecking);
    };
    if (std::ranges::none_of(followers_, may_be_better)) Yield();
    return;
  }
  const auto has_agreed = [](const Follower& follower) {
    return !follower.is_required() || follower.acknowledged() > 0;
  };
  if (EarlierLeasesHaveEnded() && std::ranges::all_of(followers_, has_agreed))
    stage_ = Stage::kActive;
}

// This shard's own leases are enough: it was a guard of any master that may still have one.
bool Mastery::EarlierLeasesHaveEnded() {
  if (!entry_.await_lease()) return true;
  const Instant now = host_.Now();
  const Instant end = host_.EndOfEarlierLeases(entry_) + kLeaseMargin;
  if (now >= end) return true;
  if (now >= timer_due_) {
    timer_due_ = end;
    host_.SetTimer(*this, end - now);
  }
  return false;
}

bool Mastery::CanCommit(const Step& step) const {
  if (step.serial() > durable_) return false;
  if (step.audience == Step::Audience::kOne) return true;
  if (step.update.has_write() && std::cmp_less(1 + entry_.guards_size(), host_.MinCopies()))
    return false;
  return std::ranges::all_of(followers_, [&](const Follower& follower) {
    return !follower.is_required() || follower.acknowledged() >= step.serial();
  });
}

void Mastery::CommitOldest() {
  Step step = std::move(steps_.front());
  steps_.pop_front();
  bytes_ -= step.bytes;
  committed_ = step.serial();
  if (step.update.has_write()) last_committed_write_ = committed_;
  if (step.audience != Step::Audience::kOne) last_committed_round_ = committed_;
  std::vector<Done> waiters = std::move(step.waiters);
  SendCommitted(step);
  for (Done& waiter : waiters) waiter(OkStatus());
}

void Mastery::SendCommitted(Step& step) {
  const bool is_for_light =
      step.update.has_write() ? !step.shared_rows.empty() : step.audience != Step::Audience::kEager;
  if (!is_for_light && holds_counts()) return;
  if (!is_for_light || !step.has_only_counts ||
      std::ranges::all_of(followers_, &Follower::is_eager)) {
    ReleaseCounts();
    return SendToLight(step);
  }
  const Instant now = host_.Now();
  if (holds_counts()) {
    step.light_position = held_counts_->light_position;
    step.shared_rows = host_.JoinRows(held_counts_->shared_rows, step.shared_rows);
  } else if (now < next_counts_at_) {
    host_.SetTimer(*this, next_counts_at_ - now);
  }
  step.update.mutable_write()->clear_rows();
  held_counts_ = std::make_unique<Step>(std::move(step));
  if (now >= next_counts_at_ || held_counts_->shared_rows.size() > kMaxHeldCountsBytes)
    ReleaseCounts();
}

// Eager followers have been sent every committed step.
void Mastery::SendToLight(const Step& step) {
  for (Follower& follower : followers_) {
    if (!follower.is_eager() && follower.sent() < step.serial()) Send(follower, step);
  }
}

void Mastery::ReleaseCounts() {
  if (!holds_counts()) return;
  next_counts_at_ = host_.Now() + kCountsPeriod;
  SendToLight(*std::exchange(held_counts_, nullptr));
}

// ---- After every event. ----

void Mastery::FinishEvent() {
  UpdateLedger();
  CheckInvariants();
}

void Mastery::UpdateLedger() {
  ledger_.uncommitted_bytes += bytes_ - ledger_bytes_;
  if (ledger_awaits_) ledger_.bytes_awaiting[*ledger_awaits_] -= ledger_bytes_;
  ledger_bytes_ = bytes_;
  ledger_awaits_.reset();
  if (steps_.empty()) return;
  const auto awaited = std::ranges::find_if(followers_, [&](const Follower& follower) {
    return follower.is_required() && follower.acknowledged() < steps_.front().serial();
  });
  if (awaited == followers_.end()) return;
  ledger_awaits_ = awaited->shard();
  ledger_.bytes_awaiting[awaited->shard()] += bytes_;
}

void Mastery::CheckInvariants() const {
  KITH_CHECK(last_committed_write_ <= committed_ && committed_ <= durable_);
  KITH_CHECK(durable_ <= released_ && released_ <= ledger_.last_serial);
  KITH_CHECK(steps_.empty() ? bytes_ == 0 : steps_.front().serial() > committed_);
  KITH_CHECK(is_active() ? term_is_durable_ && !standing_.last.is_spoilt() : committed_ == 0);
  KITH_CHECK(stage_ == Stage::kYielding ? successor() || standing_.last.is_spoilt() : !successor());
  KITH_CHECK(!holds_counts() || held_counts_->serial() <= committed_);
  int guards = 0;
  for (const Follower& follower : followers_) {
    follower.CheckInvariants(ledger_.last_serial);
    guards += follower.role() == Role::kGuard ? 1 : 0;
    KITH_CHECK(follower.phase() != Phase::kInSync || follower.acknowledged() <= released_);
  }
  KITH_CHECK(guards == entry_.guards_size());
}

}  // namespace kith
