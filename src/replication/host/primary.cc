#include "replication/host/primary.h"

#include "base/check.h"
#include "graph/layout/sharing.h"

namespace kith {
namespace {

constexpr size_t kMaxUncommittedStepsPerUser = 4096;
constexpr size_t kMaxUncommittedBytes = 28 * kMiB;
// This is below the bound for the whole shard, so that a guard that has stopped answering leaves
// room for the users that it does not guard.
constexpr size_t kMaxBytesAwaitingOneGuard = 14 * kMiB;
constexpr size_t kRoomForConfirmationsBytes = 6 * kMiB;
// Writes wait for a replica whose backlog is over this but which is still in touch, rather than
// cost it its session.
constexpr size_t kMaxFollowerBacklogBytes = 16 * kMiB;
// A new session sends all that is uncommitted at once, and must not be ended for that.
static_assert(kMaxUncommittedBytes + kRoomForConfirmationsBytes + kMaxFollowerBacklogBytes +
                  2 * kMaxMessageBytes <
              kMaxCircuitBacklogBytes);
constexpr size_t kMaxSpareMasteries = 8192;
constexpr size_t kMaxInquiriesPerTick = 16'384;
constexpr size_t kMaxHandoversPerTick = 1024;
constexpr Duration kHandoverPatience = std::chrono::seconds(5);

}  // namespace

Primary::Primary(ReplicationContext& context, size_t segment_bytes, Hooks hooks)
    : context_(context),
      segment_bytes_(segment_bytes),
      hooks_(std::move(hooks)),
      // A woken mastery takes the last serial for its followers' last answer, and 0 means none.
      ledger_{.last_serial = 1},
      lent_leases_(context.executor.Now()),
      catch_up_(context, [this](Mastery& mastery,
                                Follower& follower) { return SendSegment(mastery, follower); }),
      rest_(context.executor, RunQueue::Class::kChores, [this] { LetIdleMasteriesRest(); }) {}

// ---- Starting and stopping. ----

Mastery& Primary::MakeMastery(const Copy& copy) {
  MasteryHost& host = *this;
  auto mastery = std::make_shared<Mastery>(host, ledger_, copy.entry(), copy.standing());
  copy.is_awake = true;
  round_.emplace_back(copy.index(), mastery);
  return *(awake_[copy.index()] = std::move(mastery));
}

void Primary::Start(Copy& copy, bool restarted) {
  KITH_CHECK(!copy.standing().is_light);
  copy.is_mastered = true;
  copy.uncommitted_writes = 0;
  copy.knows_if_purged = false;
  MakeMastery(copy).Start(restarted);
}

void Primary::StartDormant(Copy& copy) {
  KITH_CHECK(!copy.standing().is_light && copy.checked_in() == 0);
  copy.is_mastered = copy.is_dormant = true;
}

void Primary::Stop(Copy& copy) {
  copy.is_mastered = copy.is_dormant = false;
  copy.confirmed_session = 0;
  if (!copy.is_awake) return;
  copy.is_awake = false;
  const std::shared_ptr<Mastery> mastery = std::move(awake_.extract(copy.index()).mapped());
  if (mastery->is_active())
    copy.uncommitted_writes = copy.standing().last.number - mastery->CommittedPosition().number;
  Fail(mastery->End(),
       Unavailable("shard {} is no longer the master of user {}", context_.self, Quote(copy.id())));
}

Mastery& Primary::MasteryOf(const Copy& copy) {
  KITH_CHECK(copy.is_mastered);
  if (copy.is_awake) return *awake_.at(copy.index());
  Mastery& mastery = MakeMastery(copy);
  if (copy.is_dormant) {
    copy.is_dormant = false;
    mastery.Start(/*restarted=*/true);
    return mastery;
  }
  mastery.Wake();
  if (copy.checked_in() == era_) return mastery;
  for (const ShardId shard : HoldersOf(mastery.entry())) {
    if (!IsChecked(copy, shard)) mastery.OnSession(shard);
  }
  return mastery;
}

bool Primary::IsChecked(const Copy& copy, ShardId follower) const {
  const auto session = latest_sessions_.find(follower);
  return !copy.is_dormant &&
         (session == latest_sessions_.end() || session->second <= copy.checked_in());
}

void Primary::MarkChecked(Copy& copy) const {
  copy.is_dormant = false;
  copy.confirmed_session = era_;
}

void Primary::ForEachAwake(absl::FunctionRef<void(const Copy&, Mastery&)> visit) {
  for (const auto& [index, weak] : round_) {
    const std::shared_ptr<Mastery> mastery = weak.lock();
    if (mastery && mastery->stage() != Mastery::Stage::kEnded)
      visit(context_.copies.table()[index], *mastery);
  }
}

void Primary::LetIdleMasteriesRest() {
  for (; left_in_round_ > 0; --left_in_round_) {
    if (rest_.Yields()) return;
    const CopyIndex index = round_.front().first;
    const std::shared_ptr<Mastery> mastery = round_.front().second.lock();
    round_.pop_front();
    if (!mastery || mastery->stage() == Mastery::Stage::kEnded) continue;
    if (!mastery->CanRest()) {
      round_.emplace_back(index, mastery);
      continue;
    }
    mastery->End();
    awake_.erase(index);
    Copy& copy = context_.copies.table()[index];
    copy.is_awake = false;
    MarkChecked(copy);
  }
  // After a burst, the map is far larger than it need be.
  if (awake_.capacity() > kMaxSpareMasteries + 8 * awake_.size()) awake_.rehash(0);
}

void Primary::Fail(std::vector<Done> waiters, const Status& status) {
  for (Done& waiter : waiters) {
    context_.executor.Post(
        lifetime_.IfAlive([waiter = std::move(waiter), status]() mutable { waiter(status); }));
  }
}

void Primary::Tick() {
  catch_up_.Tick();
  lent_leases_.Tick(Now());
  inquired_.clear();
  left_in_round_ = round_.size();
  if (left_in_round_ > 0) rest_.Request();
  size_t asked = 0;
  absl::erase_if(yielding_, [&](const std::string& user) {
    const Copy* copy = context_.copies.Find(user);
    if (copy == nullptr || !copy->is_awake || MasteryOf(*copy).stage() != Mastery::Stage::kYielding)
      return true;
    if (asked++ < kMaxHandoversPerTick) AskForHandover(MasteryOf(*copy));
    return false;
  });
  if (!context_.disk.failed() || std::exchange(disk_failure_handled_, true)) return;
  ForEachAwake([&](const Copy& copy, Mastery& mastery) {
    Fail(mastery.TakeWaiters(), AdmitConfirmation(copy));
  });
}

void Primary::Report(Metrics& metrics) const {
  constexpr const char* kHelp = "Followers that were brought up to date, by what they were sent.";
  metrics.Counter("kith_catch_ups_total", kHelp, journal_catch_ups_, {{"from", "journal"}});
  metrics.Counter("kith_catch_ups_total", kHelp, snapshots_, {{"from", "snapshot"}});
}

// ---- Requests. ----

Status Primary::AdmitBytes(const Mastery& mastery, size_t room) const {
  if (ledger_.uncommitted_bytes < kMaxBytesAwaitingOneGuard) return OkStatus();
  if (ledger_.uncommitted_bytes >= kMaxUncommittedBytes + room)
    return ResourceExhausted("shard {} has too many calls in flight", context_.self);
  for (const Follower& follower : mastery.followers()) {
    const auto awaiting = ledger_.bytes_awaiting.find(follower.shard());
    if (follower.is_required() && awaiting != ledger_.bytes_awaiting.end() &&
        awaiting->second >= kMaxBytesAwaitingOneGuard + room) {
      return ResourceExhausted("shard {} has too many calls in flight to shard {}", context_.self,
                               follower.shard());
    }
  }
  return OkStatus();
}

Status Primary::AdmitConfirmation(const Copy& copy) {
  if (const std::string_view error = context_.circuits.disk_error(); !error.empty())
    return CannotWrite(context_.self, error);
  if (context_.disk.failed()) {
    return CannotWrite(context_.self, MessageOf(context_.disk.store().health()));
  }
  // It has most likely been replaced, and a lease taken now would keep its successor waiting.
  if (copy.is_dormant && context_.awaits_entries()) {
    Inquire(copy);
    return Unavailable("shard {} is still learning of user {}", context_.self, Quote(copy.id()));
  }
  const Instant now = Now();
  const Mastery& mastery = MasteryOf(copy);
  for (const Follower& follower : mastery.followers()) {
    if (!follower.is_required()) continue;
    const NodeId node = ShardNode(follower.shard());
    const bool is_fresh = context_.circuits.IsFresh(node, follower.session(), now);
    // The guard may have gone down and come up again, and the entry be still to come.
    if (context_.log_position < context_.cluster.version() &&
        (!is_fresh || IsDown(follower.shard()))) {
      Inquire(copy);
    }
    if (const std::string_view error = context_.circuits.DiskErrorOf(node); !error.empty()) {
      return CannotWrite(follower.shard(), error);
    }
    if (!is_fresh) {
      return Unavailable("the master of user {} cannot reach its guard, shard {}", Quote(copy.id()),
                         follower.shard());
    }
  }
  if (mastery.uncommitted_steps() >= kMaxUncommittedStepsPerUser) {
    return ResourceExhausted("user {} has too many calls in flight", Quote(copy.id()));
  }
  return AdmitBytes(mastery, kRoomForConfirmationsBytes);
}

Status Primary::AdmitWrite(const Copy& copy) {
  KITH_RETURN_IF_ERROR(AdmitConfirmation(copy));
  Mastery& mastery = MasteryOf(copy);
  const int whole_copies = 1 + mastery.entry().guards_size();
  if (std::cmp_less(whole_copies, MinCopies())) {
    return Unavailable("user {} has {} up-to-date copies, and writes need {}", Quote(copy.id()),
                       whole_copies, MinCopies());
  }
  if (!mastery.is_active()) {
    mastery.CheckUnchecked();
    return Unavailable("shard {} is still taking over user {}", context_.self, Quote(copy.id()));
  }
  const Instant now = Now();
  if (mastery.is_paused(now)) return Unavailable("user {} is moving", Quote(copy.id()));
  KITH_RETURN_IF_ERROR(AdmitBytes(mastery, 0));
  for (const Follower& follower : mastery.followers()) {
    const NodeId node = ShardNode(follower.shard());
    if (context_.circuits.Backlog(node) > kMaxFollowerBacklogBytes &&
        context_.circuits.IsFresh(node, follower.session(), now)) {
      return Unavailable("replication to shard {} is behind", follower.shard());
    }
  }
  return OkStatus();
}

void Primary::Write(Copy& copy, std::string rows, Done done) {
  if (context_.disk.failed()) return done(AdmitConfirmation(copy));
  Mastery& mastery = MasteryOf(copy);
  mastery.CheckUnchecked();
  if (!copy.is_reported_written &&
      std::cmp_less(mastery.entry().guards_size(), context_.cluster.settings().replicas())) {
    copy.is_reported_written = true;
    wire::Item item;
    item.mutable_inquiry()->set_user(copy.user());
    item.mutable_inquiry()->set_is_written(true);
    hooks_.tell_leader(std::move(item));
  }
  // The master made these rows, and so knows their types.
  std::string shared_rows = SharedPartOf(context_.schema, rows).value();
  // If the disk fails now, the copy has the write in memory all the same, and Tick fails `done`.
  context_.copies.Write(copy, rows, mastery.AfterNextWrite(!shared_rows.empty()));
  const bool are_only_counts = ChangesOnlyCounts(shared_rows);
  mastery.Write(std::move(rows), std::move(shared_rows), are_only_counts, std::move(done));
}

bool Primary::HasLease(const Copy& copy, Instant now) const {
  const Circuits& circuits = context_.circuits;
  if (!copy.is_awake) {
    if (copy.is_dormant) return false;
    const auto is_fresh = [&](ShardId shard) {
      return IsChecked(copy, shard) && circuits.IsFresh(ShardNode(shard), SessionWith(shard), now);
    };
    const wire::Entry entry = copy.entry();
    return std::ranges::all_of(entry.guards(), is_fresh) &&
           std::ranges::all_of(entry.joining(), is_fresh);
  }
  const Mastery& mastery = *awake_.at(copy.index());
  return mastery.is_active() &&
         std::ranges::all_of(mastery.followers(), [&](const Follower& follower) {
           return !follower.is_required() ||
                  (follower.phase() == Follower::Phase::kInSync &&
                   circuits.IsFresh(ShardNode(follower.shard()), follower.session(), now));
         });
}

const Mastery* Primary::FindBusy() const {
  const auto is_settled = [&](const Follower& follower) {
    return follower.phase() == Follower::Phase::kInSync ||
           !IsLive(context_.cluster, follower.shard());
  };
  for (const auto& [index, weak] : round_) {
    const std::shared_ptr<Mastery> mastery = weak.lock();
    if (!mastery || mastery->stage() == Mastery::Stage::kEnded) continue;
    if (!mastery->is_active() || mastery->uncommitted_steps() > 0 || mastery->holds_counts() ||
        !std::ranges::all_of(mastery->followers(), is_settled)) {
      return mastery.get();
    }
  }
  return nullptr;
}

bool Primary::HasStuckHandover() const {
  return !yielding_.empty() && Now() > yielding_since_ + kHandoverPatience;
}

// ---- Events from other shards. ----

void Primary::OnSession(ShardId peer) {
  latest_sessions_[peer] = ++era_;
  ForEachAwake([&](const Copy& /*copy*/, Mastery& mastery) { mastery.OnSession(peer); });
}

void Primary::NoteDeposed(const std::string& user, ShardId master, uint32_t session) {
  lent_leases_.Note(user, context_.circuits.LastRenewal(ShardNode(master), session), Now());
}

void Primary::Inquire(const Copy& copy) {
  if (inquired_.size() == kMaxInquiriesPerTick || !inquired_.insert(copy.index()).second) return;
  wire::Item item;
  item.mutable_inquiry()->set_user(copy.user());
  hooks_.tell_leader(std::move(item));
}

void Primary::InquireForAwake() {
  const auto is_lost = [&](const Follower& follower) {
    return follower.is_required() && IsDown(follower.shard());
  };
  ForEachAwake([&](const Copy& copy, const Mastery& mastery) {
    if (std::ranges::any_of(mastery.followers(), is_lost)) Inquire(copy);
  });
}

std::optional<wire::Update::Segment> Primary::ReadSegment(const Copy& copy,
                                                          const Follower& follower) {
  const Follower::Gap& gap = follower.gap();
  const bool light = !follower.is_eager();
  wire::Update::Segment segment;
  std::optional<std::string> missed =
      gap.base ? context_.copies.WritesSince(copy, *gap.base, light) : std::nullopt;
  if (missed && light) missed = SharedPartOf(context_.schema, *missed);
  if (missed) {
    ++journal_catch_ups_;
    ToWire(*gap.base, *segment.mutable_base());
    segment.set_rows(*std::move(missed));
    return segment;
  }
  Stretch stretch =
      ReadStretch(context_.copies.RowsOf(copy), context_.schema,
                  {gap.resume_from, "", segment_bytes_, light, segment.mutable_rows()});
  if (light && !stretch.knows_all_types) return std::nullopt;
  if (stretch.end.empty()) ++snapshots_;
  segment.set_from(gap.resume_from);
  segment.set_to(std::move(stretch.end));
  return segment;
}

size_t Primary::SendSegment(Mastery& mastery, Follower& follower) {
  const Copy& copy = *context_.copies.Find(mastery.entry().user());
  // A plain replica's segment would wait here until the writes before it commit.
  const bool may_send =
      mastery.MaySendSegment(follower) && (follower.is_eager() || HasLease(copy, Now()));
  std::optional<wire::Update::Segment> segment =
      may_send ? ReadSegment(copy, follower) : std::nullopt;
  if (!segment) {
    catch_up_.EnqueueLater(mastery, follower);
    return 0;
  }
  const size_t bytes = segment->rows().size();
  mastery.SendSegment(follower, *std::move(segment));
  return bytes;
}

// ---- The masteries' effects. ----

uint64_t Primary::SessionWith(ShardId shard) const {
  return context_.circuits.Session(ShardNode(shard));
}

void Primary::Send(ShardId to, wire::Update update) {
  const auto haste = update.want_answer() ? Circuits::Haste::kNow : Circuits::Haste::kSoon;
  wire::Item item;
  *item.mutable_update() = std::move(update);
  context_.circuits.Send(ShardNode(to), std::move(item), haste);
}

void Primary::Sync(Mastery& mastery, Serial serial) {
  context_.disk.WhenDurable(lifetime_.IfAlive(
      [waiting = mastery.shared_from_this(), serial] { waiting->OnDurable(serial); }));
}

void Primary::SetTimer(Mastery& mastery, Duration delay) {
  context_.executor.After(
      delay, lifetime_.IfAlive([waiting = mastery.shared_from_this()] { waiting->OnTimer(); }));
}

void Primary::RequestTurn(Mastery& mastery, Follower& follower, TurnTime time) {
  time == TurnTime::kSoon ? catch_up_.Enqueue(mastery, follower)
                          : catch_up_.EnqueueLater(mastery, follower);
}

void Primary::OnYield(Mastery& mastery) {
  if (yielding_.empty()) yielding_since_ = Now();
  yielding_.insert(mastery.entry().user());
  AskForHandover(mastery);
}

void Primary::AskForHandover(const Mastery& mastery) {
  wire::Item item;
  wire::Handover& handover = *item.mutable_handover();
  handover.set_user(mastery.entry().user());
  handover.set_version(mastery.entry().version());
  if (const std::optional<ShardId> successor = mastery.successor())
    handover.set_successor(*successor);
  hooks_.tell_leader(std::move(item));
}

void Primary::OnLostWrites(Mastery& mastery, ShardId follower) {
  hooks_.on_lost_writes(fmt::format("shard {} has writes to user {} that it made and now lacks",
                                    follower, Quote(mastery.entry().user())));
}

}  // namespace kith
