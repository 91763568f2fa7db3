#include "replication/host/primary.h"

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
constexpr size_t kMaxHandoversPerTick = 1024;
constexpr Duration kHandoverPatience = std::chrono::seconds(5);

}  // namespace

Primary::Primary(ReplicationContext& context, size_t segment_bytes, Hooks hooks)
    : context_(context),
      segment_bytes_(segment_bytes),
      hooks_(std::move(hooks)),
      catch_up_(context, [this](Mastery& mastery, Follower& follower) {
        return SendSegment(mastery, follower);
      }) {}

// ---- Starting and stopping. ----

void Primary::Start(Copy& copy, bool restarted) {
  MasteryHost& host = *this;
  copy.mastery = std::make_shared<Mastery>(host, ledger_, copy.entry, copy.position);
  copy.uncommitted_writes = 0;
  copy.purged.reset();
  copy.mastery->Start(restarted);
}

void Primary::Stop(Copy& copy) {
  const std::shared_ptr<Mastery> mastery = std::move(copy.mastery);
  if (mastery->is_active())
    copy.uncommitted_writes = copy.position.number - mastery->CommittedPosition().number;
  Fail(mastery->End(),
       Unavailable("shard {} is no longer the master of user {}", context_.self, Quote(copy.user)));
}

void Primary::Fail(std::vector<Done> waiters, const Status& status) {
  for (Done& waiter : waiters) {
    context_.executor.Post(
        lifetime_.IfAlive([waiter = std::move(waiter), status]() mutable { waiter(status); }));
  }
}

void Primary::Tick() {
  catch_up_.Tick();
  size_t asked = 0;
  absl::erase_if(yielding_, [&](const std::string& user) {
    const Copy* copy = context_.copies.Find(user);
    if (copy == nullptr || !copy->mastery || copy->mastery->stage() != Mastery::Stage::kYielding)
      return true;
    if (asked++ < kMaxHandoversPerTick) AskForHandover(*copy->mastery);
    return false;
  });
  if (!context_.disk.failed() || std::exchange(disk_failure_handled_, true)) return;
  for (const auto& [user, copy] : context_.copies.ordered()) {
    if (copy->mastery) Fail(copy->mastery->TakeWaiters(), AdmitConfirmation(*copy));
  }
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

Status Primary::AdmitConfirmation(const Copy& copy) const {
  if (const std::string_view error = context_.circuits.disk_error(); !error.empty())
    return CannotWrite(context_.self, error);
  if (context_.disk.failed()) {
    return CannotWrite(context_.self, MessageOf(context_.disk.store().health()));
  }
  const Instant now = Now();
  for (const Follower& follower : copy.mastery->followers()) {
    if (!follower.is_required()) continue;
    const NodeId node = ShardNode(follower.shard());
    if (const std::string_view error = context_.circuits.DiskErrorOf(node); !error.empty()) {
      return CannotWrite(follower.shard(), error);
    }
    if (!context_.circuits.IsFresh(node, follower.session(), now)) {
      return Unavailable("the master of user {} cannot reach its guard, shard {}", Quote(copy.user),
                         follower.shard());
    }
  }
  if (copy.mastery->uncommitted_steps() >= kMaxUncommittedStepsPerUser) {
    return ResourceExhausted("user {} has too many calls in flight", Quote(copy.user));
  }
  return AdmitBytes(*copy.mastery, kRoomForConfirmationsBytes);
}

Status Primary::AdmitWrite(const Copy& copy) const {
  KITH_RETURN_IF_ERROR(AdmitConfirmation(copy));
  if (std::cmp_less(1 + copy.entry.guards_size(), MinCopies())) {
    return Unavailable("user {} has {} up-to-date copies, and writes need {}", Quote(copy.user),
                       1 + copy.entry.guards_size(), MinCopies());
  }
  Mastery& mastery = *copy.mastery;
  if (!mastery.is_active()) {
    mastery.CheckUnchecked();
    return Unavailable("shard {} is still taking over user {}", context_.self, Quote(copy.user));
  }
  const Instant now = Now();
  if (mastery.is_paused(now)) return Unavailable("user {} is moving", Quote(copy.user));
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
  copy.mastery->CheckUnchecked();
  const Position before = copy.position;
  if (!context_.copies.Write(copy, rows, {copy.entry.epoch(), before.number + 1}))
    return done(AdmitConfirmation(copy));
  copy.mastery->Write(before, std::move(rows), std::move(done));
}

bool Primary::HasLease(const Copy& copy, Instant now) const {
  return copy.mastery->is_active() &&
         std::ranges::all_of(copy.mastery->followers(), [&](const Follower& follower) {
           return !follower.is_required() ||
                  (follower.phase() == Follower::Phase::kInSync &&
                   context_.circuits.IsFresh(ShardNode(follower.shard()), follower.session(), now));
         });
}

bool Primary::IsIdle(const Copy& copy) const {
  return copy.mastery->is_active() && copy.mastery->uncommitted_steps() == 0 &&
         std::ranges::all_of(copy.mastery->followers(), [&](const Follower& follower) {
           return follower.phase() == Follower::Phase::kInSync ||
                  !IsLive(context_.cluster, follower.shard());
         });
}

bool Primary::HasStuckHandover() const {
  return !yielding_.empty() && Now() > yielding_since_ + kHandoverPatience;
}

// ---- Events from other shards. ----

void Primary::OnSession(ShardId peer) {
  for (const auto& [user, copy] : context_.copies.ordered()) {
    if (copy->mastery) copy->mastery->OnSession(peer);
  }
}

void Primary::OnAnswer(ShardId peer, const wire::Answer& answer) {
  const Copy* copy = context_.copies.Find(answer.user());
  if (copy != nullptr && copy->mastery) copy->mastery->OnAnswer(peer, answer);
}

size_t Primary::SendSegment(Mastery& mastery, Follower& follower) {
  const Copy& copy = *context_.copies.Find(mastery.entry().user());
  // A plain replica's segment would wait here until the writes before it commit.
  if (!mastery.MaySendSegment(follower) || (!follower.is_eager() && !HasLease(copy, Now()))) {
    catch_up_.EnqueueLater(mastery, follower);
    return 0;
  }
  wire::Update::Segment segment;
  segment.set_from(follower.resume_from());
  segment.set_to(
      context_.copies.RowsOf(copy)
          .ReadStretch(follower.resume_from(), "", segment_bytes_, segment.mutable_rows())
          .end);
  const size_t bytes = segment.rows().size();
  mastery.SendSegment(follower, std::move(segment));
  return bytes;
}

// ---- The masteries' effects. ----

uint64_t Primary::SessionWith(ShardId shard) const {
  return context_.circuits.Session(ShardNode(shard));
}

void Primary::Send(ShardId to, const wire::Update& update, bool wants_answer) {
  wire::Item item;
  *item.mutable_update() = update;
  item.mutable_update()->set_want_answer(wants_answer);
  context_.circuits.Send(ShardNode(to), std::move(item),
                         wants_answer ? Circuits::Haste::kNow : Circuits::Haste::kSoon);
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
