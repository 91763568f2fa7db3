#include "replication/primary.h"

namespace kith {
namespace {

using namespace std::chrono_literals;
using Audience = Step::Audience;
using Phase = Follower::Phase;

constexpr size_t kMaxUncommittedStepsPerUser = 4096;
constexpr size_t kMaxUncommittedBytes = 24 * kMiB;
constexpr size_t kRoomForConfirmationsBytes = 8 * kMiB;
constexpr size_t kStepOverheadBytes = 512;
// Writes wait for a replica that is keeping up, but only just, rather than cost it its session.
constexpr size_t kMaxFollowerBacklogBytes = 16 * kMiB;
// A new session sends all that is uncommitted at once, and must not be ended for that.
static_assert(kMaxUncommittedBytes + kRoomForConfirmationsBytes + kMaxFollowerBacklogBytes +
                  2 * kMaxMessageBytes <
              kMaxLinkBacklogBytes);
constexpr size_t kScrubBytes = 64 * kKiB;

// Covers clocks that run at slightly different rates.
constexpr Duration kLeaseMargin = 100ms;
constexpr Duration kPause = 250ms;
// So that a manager that asks and never acts cannot keep a user paused.
constexpr Duration kGapBetweenPauses = 1000ms;

}  // namespace

Primary::Primary(ReplicationContext& context, size_t chunk_bytes)
    : context_(context),
      chunk_bytes_(chunk_bytes),
      feeder_(context,
              {.check = [this](Mastery& mastery, Follower& follower) { Check(mastery, follower); },
               .send_chunk = [this](Mastery& mastery,
                                    Follower& follower) { return SendChunk(mastery, follower); }}) {
}

// ---- Configuration. ----

void Primary::Start(Copy& copy, bool restarted) {
  copy.mastery = std::make_shared<Mastery>();
  copy.mastery->copy = &copy;
  Reconfigure(copy);
  // Those joining may have been reported ready before a restart.
  for (Follower& follower : copy.mastery->followers)
    follower.required |= restarted && follower.eager;
  context_.disk.WhenDurable(lifetime_.Guard([this, mastery = copy.mastery] {
    mastery->term_is_durable = true;
    Advance(*mastery);
  }));
}

void Primary::Reconfigure(Copy& copy) {
  Mastery& mastery = *copy.mastery;
  std::erase_if(mastery.followers, [&](Follower& follower) {
    if (Holds(copy.entry, follower.shard)) return false;
    feeder_.ReleaseChunk(follower);
    return true;
  });
  for (const ShardId shard : HoldersOf(copy.entry)) {
    if (shard == context_.self || mastery.Find(shard) != nullptr) continue;
    mastery.followers.push_back({.shard = shard, .sent = last_serial_});
  }
  for (Follower& follower : mastery.followers) {
    const bool is_guard = Contains(copy.entry.guards(), follower.shard);
    // It became a guard on this master's word, so no version that was missed can have dropped its
    // copy. A check would cost the user its lease meanwhile.
    if (is_guard && follower.required && follower.phase == Phase::kInSync) continue;
    follower.eager = IsGuardOrJoining(copy.entry, follower.shard);
    follower.required = is_guard || (follower.eager && follower.required);
    Recheck(mastery, follower);
  }
  mastery.paused_until = {};
  // A guard that a write was waiting for may have gone.
  context_.disk.WhenDurable(lifetime_.Guard([this, mastery = copy.mastery] { Advance(*mastery); }));
}

void Primary::Stop(Copy& copy) {
  const std::shared_ptr<Mastery> mastery = std::move(copy.mastery);
  mastery->copy = nullptr;
  for (Follower& follower : mastery->followers) feeder_.ReleaseChunk(follower);
  FailWaiters(*mastery, Unavailable("shard {} is no longer the master of user {}", context_.self,
                                    Quote(copy.user)));
  for (const Step& step : mastery->uncommitted) uncommitted_bytes_ -= step.bytes;
  mastery->uncommitted.clear();
}

void Primary::FailWaiters(Mastery& mastery, const Status& status) {
  for (Step& step : mastery.uncommitted) {
    for (Done& waiter : std::exchange(step.waiters, {})) {
      context_.executor.Post(
          lifetime_.Guard([waiter = std::move(waiter), status]() mutable { waiter(status); }));
    }
  }
}

void Primary::Tick() {
  feeder_.Tick();
  if (!context_.disk.failed() || std::exchange(disk_failure_handled_, true)) return;
  for (const auto& [user, copy] : context_.copies.ordered()) {
    if (copy->mastery) FailWaiters(*copy->mastery, AdmitConfirmation(*copy));
  }
}

// ---- Requests. ----

Status Primary::AdmitConfirmation(const Copy& copy) const {
  if (context_.disk.failed()) {
    return ResourceExhausted("shard {} cannot write: {}", context_.self,
                             MessageOf(context_.disk.store().health()));
  }
  const Instant now = context_.executor.Now();
  for (const Follower& follower : copy.mastery->followers) {
    if (!follower.required) continue;
    const NodeId node = ShardNode(follower.shard);
    if (const std::string_view error = context_.links.DiskErrorOf(node); !error.empty()) {
      return ResourceExhausted("shard {} cannot write: {}", follower.shard, error);
    }
    if (!context_.links.IsFresh(node, follower.session, now)) {
      return Unavailable("the master of user {} cannot reach its guard, shard {}", Quote(copy.user),
                         follower.shard);
    }
  }
  if (copy.mastery->uncommitted.size() >= kMaxUncommittedStepsPerUser) {
    return ResourceExhausted("user {} has too many calls in flight", Quote(copy.user));
  }
  if (uncommitted_bytes_ >= kMaxUncommittedBytes + kRoomForConfirmationsBytes) {
    return ResourceExhausted("shard {} has too many calls in flight", context_.self);
  }
  return OkStatus();
}

Status Primary::AdmitWrite(const Copy& copy) const {
  KITH_RETURN_IF_ERROR(AdmitConfirmation(copy));
  const uint32_t min_copies = context_.cluster.settings().min_copies();
  if (std::cmp_less(1 + copy.entry.guards_size(), min_copies)) {
    return Unavailable("user {} has {} up-to-date copies, and writes need {}", Quote(copy.user),
                       1 + copy.entry.guards_size(), min_copies);
  }
  const Instant now = context_.executor.Now();
  if (now < copy.mastery->paused_until) return Unavailable("user {} is moving", Quote(copy.user));
  if (uncommitted_bytes_ >= kMaxUncommittedBytes) {
    return ResourceExhausted("shard {} has too many writes in flight", context_.self);
  }
  for (const Follower& follower : copy.mastery->followers) {
    const NodeId node = ShardNode(follower.shard);
    if (context_.links.Backlog(node) > kMaxFollowerBacklogBytes &&
        context_.links.IsFresh(node, follower.session, now)) {
      return Unavailable("replication to shard {} is behind", follower.shard);
    }
  }
  return OkStatus();
}

void Primary::Write(Copy& copy, std::string rows, Done done) {
  CheckUnchecked(*copy.mastery);
  const Position before = copy.position;
  const Position next{copy.entry.epoch(), before.number + 1};
  if (!context_.copies.Write(copy, rows, next)) return done(AdmitConfirmation(copy));
  Step& step = Append(*copy.mastery, Audience::kAll, before);
  step.bytes += rows.size();
  uncommitted_bytes_ += rows.size();
  step.update.mutable_write()->set_epoch(next.epoch);
  step.update.mutable_write()->set_rows(std::move(rows));
  step.waiters.push_back(std::move(done));
}

void Primary::Confirm(Copy& copy, Done done) {
  Mastery& mastery = *copy.mastery;
  // A step that has not left this shard yet will be answered after now.
  const bool can_share = !mastery.uncommitted.empty() &&
                         mastery.uncommitted.back().audience != Audience::kOne &&
                         mastery.uncommitted.back().update.serial() > mastery.durable;
  if (!can_share) {
    CheckUnchecked(mastery);
    Append(mastery, Audience::kEager, copy.position).update.mutable_check();
  }
  mastery.uncommitted.back().waiters.push_back(std::move(done));
}

bool Primary::HasLease(const Copy& copy, Instant now) const {
  return copy.mastery->active &&
         std::ranges::all_of(copy.mastery->followers, [&](const Follower& follower) {
           return !follower.required ||
                  (follower.phase == Phase::kInSync &&
                   context_.links.IsFresh(ShardNode(follower.shard), follower.session, now));
         });
}

bool Primary::IsReady(Copy& copy, bool pause) {
  Mastery& mastery = *copy.mastery;
  const bool ready =
      mastery.active && std::ranges::all_of(mastery.followers, [&](const Follower& follower) {
        return !follower.eager || (follower.phase == Phase::kInSync &&
                                   follower.acknowledged >= mastery.last_committed_write);
      });
  if (!ready || !pause) return ready;
  const Instant now = context_.executor.Now();
  if (mastery.paused_until == Instant() || now > mastery.paused_until + kGapBetweenPauses) {
    mastery.paused_until = now + kPause;
  }
  return now >= mastery.paused_until ||
         std::ranges::none_of(mastery.uncommitted,
                              [](const Step& step) { return step.update.has_write(); });
}

std::string Primary::Scrub(Copy& copy, const std::string& from) {
  const SlotRows::Stretch stretch =
      context_.copies.RowsOf(copy).ReadStretch(from, "", kScrubBytes, nullptr);
  CheckUnchecked(*copy.mastery);
  Step& step = Append(*copy.mastery, Audience::kAll, copy.position);
  wire::Update::Check& check = *step.update.mutable_check();
  check.set_poll(true);
  check.set_from(from);
  check.set_to(stretch.end);
  return stretch.end;
}

bool Primary::IsIdle(const Copy& copy) const {
  return copy.mastery->active && copy.mastery->uncommitted.empty() &&
         std::ranges::all_of(copy.mastery->followers, [&](const Follower& follower) {
           return follower.phase == Phase::kInSync || !IsLive(context_.cluster, follower.shard);
         });
}

// ---- Bringing followers up to date. ----

void Primary::OnSession(ShardId peer) {
  for (const auto& [user, copy] : context_.copies.ordered()) {
    Follower* follower = copy->mastery ? copy->mastery->Find(peer) : nullptr;
    if (follower == nullptr) continue;
    // The writes in flight go again: if it has all before them, it needs no snapshot.
    follower->sent = copy->mastery->committed;
    Recheck(*copy->mastery, *follower);
  }
}

void Primary::Recheck(Mastery& mastery, Follower& follower) {
  feeder_.ReleaseChunk(follower);
  follower.phase = Phase::kUnchecked;
  follower.session = context_.links.Session(ShardNode(follower.shard));
  if (follower.session == 0) return;
  if (mastery.uncommitted.empty() && !follower.queued) return feeder_.Enqueue(mastery, follower);
  follower.queued = false;  // It may be far back, behind the rate limit.
  Check(mastery, follower);
}

// Before a step for them all. Checked now, they may still be in sync; after it, they are behind.
void Primary::CheckUnchecked(Mastery& mastery) {
  for (Follower& follower : mastery.followers) {
    if (follower.phase == Phase::kUnchecked) Check(mastery, follower);
  }
}

void Primary::Check(Mastery& mastery, Follower& follower) {
  if (follower.session == 0) return;
  Step& step = Append(mastery, Audience::kOne, mastery.copy->position);
  step.only = follower.shard;
  *step.update.mutable_check()->mutable_entry() = mastery.copy->entry;
  step.update.mutable_check()->set_log_position(context_.log_position);
  follower.phase = Phase::kChecking;
  follower.since = step.update.serial();
}

size_t Primary::SendChunk(Mastery& mastery, Follower& follower) {
  // A plain replica's chunk waits here until the writes before it commit, which they cannot now.
  if (!follower.eager && !HasLease(*mastery.copy, context_.executor.Now())) {
    feeder_.EnqueueLater(mastery, follower);
    return 0;
  }
  Step& step = Append(mastery, Audience::kOne, mastery.copy->position);
  step.only = follower.shard;
  wire::Update::Chunk& chunk = *step.update.mutable_chunk();
  chunk.set_from(follower.resume_from);
  chunk.set_to(context_.copies.RowsOf(*mastery.copy)
                   .ReadStretch(follower.resume_from, "", chunk_bytes_, chunk.mutable_rows())
                   .end);
  follower.chunk = step.update.serial();
  return chunk.rows().size();
}

void Primary::OnAnswer(ShardId peer, const wire::Answer& answer) {
  const Copy* copy = context_.copies.Find(answer.user());
  Follower* follower = copy != nullptr && copy->mastery ? copy->mastery->Find(peer) : nullptr;
  if (follower == nullptr || follower->phase == Phase::kUnchecked) return;
  if (answer.serial() < follower->since) return;
  if (follower->phase == Phase::kCopying && answer.serial() != follower->chunk) return;

  Mastery& mastery = *copy->mastery;
  feeder_.ReleaseChunk(*follower);
  if (answer.kind() == wire::Answer::IN_SYNC) {
    follower->phase = Phase::kInSync;
    follower->acknowledged = answer.serial();
    follower->required = follower->eager;
    return Advance(mastery);
  }
  follower->queued = false;
  if (answer.kind() == wire::Answer::REFUSED) {
    follower->phase = Phase::kUnchecked;
    return feeder_.EnqueueLater(mastery, *follower);
  }
  follower->phase = Phase::kCopying;
  follower->resume_from = answer.resume_from();
  feeder_.Enqueue(mastery, *follower);
}

// ---- The stream. ----

Step& Primary::Append(Mastery& mastery, Audience audience, Position position) {
  const Copy& copy = *mastery.copy;
  Step& step = mastery.uncommitted.emplace_back();
  step.audience = audience;
  step.bytes = kStepOverheadBytes;
  uncommitted_bytes_ += step.bytes;
  step.update.set_user(copy.user);
  step.update.set_term(copy.entry.term());
  step.update.set_serial(++last_serial_);
  step.update.mutable_position()->set_epoch(position.epoch);
  step.update.mutable_position()->set_number(position.number);
  context_.disk.WhenDurable(lifetime_.Guard([this, mastery = copy.mastery, serial = last_serial_] {
    mastery->durable = serial;
    Advance(*mastery);
  }));
  return step;
}

void Primary::Advance(Mastery& mastery) {
  if (mastery.copy == nullptr) return;
  std::list<Step>& steps = mastery.uncommitted;
  for (Follower& follower : mastery.followers) {
    if (!follower.eager) continue;
    auto step = steps.end();
    while (step != steps.begin() && std::prev(step)->update.serial() > follower.sent) --step;
    while (step != steps.end() && step->update.serial() <= mastery.durable) {
      Send(follower, *step);
      if (step->audience == Audience::kOne && step->only == follower.shard) {
        uncommitted_bytes_ -= step->bytes;
        step = steps.erase(step);
      } else {
        ++step;
      }
    }
  }
  if (!mastery.active && !Activate(mastery)) return;
  while (!steps.empty() && CanCommit(mastery, steps.front())) {
    Step step = std::move(steps.front());
    steps.pop_front();
    uncommitted_bytes_ -= step.bytes;
    mastery.committed = step.update.serial();
    if (step.update.has_write()) mastery.last_committed_write = mastery.committed;
    for (Follower& follower : mastery.followers) {
      if (follower.sent < mastery.committed) Send(follower, step);
    }
    for (Done& waiter : step.waiters) waiter(OkStatus());
  }
}

bool Primary::Activate(Mastery& mastery) {
  const auto has_agreed = [](const Follower& follower) {
    return !follower.required || follower.acknowledged > 0;
  };
  if (!mastery.term_is_durable) return false;
  // This shard was a guard of any master that may still have a lease, and has stopped renewing it.
  if (mastery.copy->entry.await_lease()) {
    const Instant now = context_.executor.Now();
    if (!mastery.earlier_leases_end) {
      mastery.earlier_leases_end = now + kLease + kLeaseMargin / 2;
      context_.executor.After(
          kLease + kLeaseMargin,
          lifetime_.Guard([this, waiting = mastery.copy->mastery] { Advance(*waiting); }));
    }
    if (now < *mastery.earlier_leases_end) return false;
  }
  mastery.active = std::ranges::all_of(mastery.followers, has_agreed);
  return mastery.active;
}

bool Primary::CanCommit(const Mastery& mastery, const Step& step) const {
  const uint64_t serial = step.update.serial();
  if (serial > mastery.durable) return false;
  if (step.audience == Audience::kOne) return true;
  if (step.update.has_write() && std::cmp_less(1 + mastery.copy->entry.guards_size(),
                                               context_.cluster.settings().min_copies())) {
    return false;
  }
  return std::ranges::all_of(mastery.followers, [&](const Follower& follower) {
    return !follower.required || follower.acknowledged >= serial;
  });
}

void Primary::Send(Follower& follower, const Step& step) {
  follower.sent = step.update.serial();
  if (follower.phase == Phase::kUnchecked) return;
  if (step.audience == Audience::kEager && !follower.eager) return;
  if (step.audience == Audience::kOne) {
    if (step.only != follower.shard || follower.sent < follower.since) return;
  } else if (follower.phase == Phase::kCopying && follower.chunk == 0 &&
             follower.resume_from.empty()) {
    return;  // Its snapshot has not begun, and will cover this.
  }
  wire::Item item;
  *item.mutable_update() = step.update;
  const bool wants_answer = follower.eager || step.audience == Audience::kOne;
  item.mutable_update()->set_want_answer(wants_answer);
  context_.links.Send(ShardNode(follower.shard), std::move(item),
                      wants_answer ? Links::Haste::kNow : Links::Haste::kSoon);
}

}  // namespace kith
