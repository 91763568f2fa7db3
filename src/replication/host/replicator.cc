#include "replication/host/replicator.h"

#include <absl/container/btree_set.h>

#include "replication/host/follow.h"

namespace kith {
namespace {

constexpr CopyIndex kCopiesPerStep = 16;

Standing WholeAt(Position position) { return Standing::At(position, /*is_light=*/false); }

}  // namespace

Replicator::Replicator(const ReplicationContext& context, const Options& options, Hooks hooks)
    : context_(context),
      hooks_(std::move(hooks)),
      primary_(context_, options.segment_bytes,
               {.tell_leader = [this](wire::Item item) { hooks_.tell_leader(std::move(item)); },
                .on_lost_writes = std::move(hooks_.on_lost_writes)}),
      roll_calls_(context_, primary_),
      scrubber_(context_, primary_, options.scrub_period,
                {.on_outvoted = [this](Copy& copy) { Spoil(copy); },
                 .on_findings = [this] { SendFindings(); }}),
      loader_(context.copies),
      load_(context.executor, RunQueue::Class::kChores, [this] { Load(); }),
      drop_unlisted_(context.executor, RunQueue::Class::kChores, [this] { DropUnlisted(); }),
      erase_dropped_(context.executor, RunQueue::Class::kChores, [this] { EraseDropped(); }) {
  KvStore& store = context_.disk.store();
  context_.log_position = ReadStoredNumber(store, keys::kLogPosition);
  highest_version_ = ReadStoredNumber(store, keys::kHighestVersion);
  load_.Request();
}

void Replicator::Load() {
  while (loader_) {
    if (!loader_->Step()) loader_.reset();
    if (load_.Yields()) return;
  }
  const CopyTable& copies = context_.copies.table();
  for (wire::Entry entry; next_to_take_up_ < copies.limit();) {
    Copy& copy = copies[next_to_take_up_++];
    copy.ReadEntry(entry);
    TakeUp(copy, entry);
    if (next_to_take_up_ % kCopiesPerStep == 0 && load_.Yields()) return;
  }
  ticker_.emplace(context_.executor, kHeartbeatPeriod, [this] { Tick(); });
  roll_calls_.Begin();
  scrubber_.Start();
  hooks_.on_started();
}

void Replicator::TakeUp(Copy& copy, const wire::Entry& entry) {
  if (!Holds(entry, context_.self)) dropped_.push_back(entry.user());
  if (!ShouldMaster(entry) || context_.disk.failed()) return;
  if (!copy.has_data() || copy.standing().is_light)
    return StartOrChangeMastery(copy, entry, /*restarted=*/true);
  for (const ShardId shard : HoldersOf(entry)) {
    if (shard != context_.self) context_.circuits.Open(ShardNode(shard));
  }
  Primary::StartDormant(copy);
  hooks_.on_mastery_started(copy);
}

void Replicator::Tick() {
  primary_.Tick();
  roll_calls_.Tick();
  context_.copies.Tick();
  if (primary_.HasStuckHandover() != reported_stuck_) SendFindings();
  context_.disk.SyncSoon();  // So that a plain replica loses little in a crash.
}

// A session ends when its shard goes down, so that nothing more piles up for it, and when it comes
// up, since masteries have rested without it meanwhile.
void Replicator::OnCluster() {
  const ShardList was_down = down_;
  down_.clear();
  for (const wire::ShardInfo& shard : context_.cluster.shards()) {
    if (!IsLive(shard)) down_.push_back(shard.id());
    if (IsLive(shard) == Contains(was_down, shard.id()))
      context_.circuits.EndSession(ShardNode(shard.id()));
  }
  if (down_ != was_down) primary_.InquireForAwake();
}

void Replicator::Expect(const std::string& user) {
  if (context_.log_position >= context_.cluster.version()) return;
  const Copy* copy = context_.copies.Find(user);
  if (copy != nullptr && !copy->is_mastered) primary_.Inquire(*copy);
}

void Replicator::OnShardSession(ShardId peer) {
  primary_.OnSession(peer);
  roll_calls_.OnSession(peer);
}

bool Replicator::CanServe(const Copy& copy, Instant now) const {
  const NodeId master = ShardNode(copy.master());
  const uint64_t session = context_.circuits.Session(master);
  if (copy.confirmed_session == 0 || copy.confirmed_session != static_cast<uint32_t>(session))
    return false;
  // A master that is cut off from a guard may have been replaced, and then its silence means
  // nothing.
  const wire::Entry entry = copy.entry();
  return context_.circuits.IsFresh(
      master, session, now, {entry.guards().data(), static_cast<size_t>(entry.guards_size())});
}

void Replicator::OnShardItem(ShardId peer, const wire::Item& item) {
  if (item.has_answer()) return OnAnswer(peer, item.answer());
  if (item.has_vote()) return scrubber_.OnVote(peer, item.vote());
  if (item.has_roll_call()) return AnswerRollCall(context_, peer, item.roll_call());
  if (item.has_roll_answer()) return roll_calls_.OnAnswer(peer, item.roll_answer());
  if (item.has_entry()) return Adopt(item.entry(), /*may_add=*/false);
  if (!item.has_update()) return;
  const wire::Update::Check& check = item.update().check();
  // If the master has followed the log as far as this shard has, it knows of every copy that this
  // shard has dropped, so its entry may add one.
  if (check.has_entry()) {
    Adopt(check.entry(),
          !listing_ && check.log_position() >= std::max(context_.log_position, last_dismissal_));
  }
  Follow(context_, peer, context_.copies.Find(item.update().user()), item.update());
}

void Replicator::OnAnswer(ShardId peer, const wire::Answer& answer) {
  Copy* copy = context_.copies.Find(answer.user());
  if (copy == nullptr || !copy->is_mastered) return;
  Mastery& mastery = primary_.MasteryOf(*copy);
  if (!mastery.MayTakeWritesFrom(peer, answer)) return mastery.OnAnswer(peer, answer);
  if (context_.disk.failed()) return;
  StopMastery(*copy);
  context_.copies.Write(*copy, answer.further().rows(),
                        {FromWire(answer.position()), FromWire(answer.further().last_shared())});
  StartOrChangeMastery(*copy, copy->entry(), /*restarted=*/true);
}

void Replicator::OnLeaderItem(NodeId leader, const wire::Item& item) {
  if (item.progress().starts()) {
    context_.leader = leader;
    listing_.reset();
    SendFindings();
  } else if (item.progress().lists_all()) {
    listing_ = WholeListing();
  } else if (item.has_progress() && listing_) {
    listing_->end = item.progress();
    drop_unlisted_.Request();
  } else if (item.has_progress()) {
    OnProgress(item.progress());
  } else if (item.has_entry()) {
    OnLeadersEntry(item.entry());
  } else if (item.has_inquired()) {
    OnLeadersEntry(item.inquired());
    // Even if the entry is the same, it is now known to be the present one.
    const Copy* copy = context_.copies.Find(item.inquired().user());
    if (copy != nullptr && copy->is_dormant) primary_.MasteryOf(*copy);
  }
}

void Replicator::OnLeadersEntry(const wire::Entry& entry) {
  Adopt(entry, /*may_add=*/true);
  if (!Holds(entry, context_.self)) last_dismissal_ = std::max(last_dismissal_, entry.version());
  const Copy* copy = listing_ ? context_.copies.Find(entry.user()) : nullptr;
  if (copy == nullptr) return;
  listing_->has_copy.resize(context_.copies.table().limit());
  listing_->has_copy[copy->index()] = true;
}

void Replicator::Adopt(const wire::Entry& entry, bool may_add) {
  Copies& copies = context_.copies;
  const bool holds = Holds(entry, context_.self);
  Copy* copy = copies.Find(entry.user());
  const wire::Entry before = copy != nullptr ? copy->entry() : wire::Entry();
  if (copy == nullptr ? !holds || !may_add : entry.version() <= before.version()) return;
  if (copy == nullptr) {
    copy = &copies.Add(entry);
  } else {
    // A mastery that rests knows its followers only by the entry that it has now.
    if (copy->is_mastered && before.term() == entry.term() && holds) primary_.MasteryOf(*copy);
    copies.SetEntry(*copy, entry);
  }
  if (entry.version() > highest_version_) {
    highest_version_ = entry.version();
    context_.disk.store().Put(keys::kHighestVersion, EncodeCount(highest_version_));
  }

  const uint32_t confirmed_session = copy->confirmed_session;
  const bool is_new = before.created() != entry.created();
  const bool is_master = holds && entry.master() == context_.self;
  if (before.term() != entry.term() || !holds) {
    StopMastery(*copy);
    copy->confirmed_session = 0;
  }
  Notify(before, entry, confirmed_session);
  const bool is_salvaged =
      is_master && entry.salvaged() == entry.term() && before.term() != entry.term();
  // Any shard may have been the master of a salvaged user, and this one need not have been a guard.
  if (is_salvaged) primary_.NoteDeposed(entry.user(), context_.self);
  if (before.version() != 0 && (!holds || is_new)) copies.DropData(*copy);
  if (!holds) dropped_.push_back(entry.user());
  if (is_master && copies.StagingOf(*copy) != nullptr) copies.DropStaging(*copy);

  // This shard is listed as up to date, and yet has never heard of the user. So no write was ever
  // acknowledged.
  const bool never_written = is_new && entry.created() > context_.log_position &&
                             (is_master || (holds && Contains(entry.guards(), context_.self)));
  if (never_written && !is_salvaged) {
    copies.MakeEmpty(*copy, WholeAt({entry.created(), 0}));
  } else if (is_salvaged && !copy->has_data()) {
    copies.MakeEmpty(*copy, WholeAt({entry.term(), 0}));
  } else {
    copies.SaveHead(*copy);
    // The operator has accepted the copy as it is, even damaged or light.
    if (is_salvaged) copies.TakeAsWhole(*copy, {entry.term(), copy->standing().last.number + 1});
  }
  context_.disk.CommitSoon();
  StartOrChangeMastery(*copy, entry, /*restarted=*/false);
}

// Leases and replicas rest on heartbeats, so whoever relies on this shard's must hear of a change
// before the next one.
void Replicator::Notify(const wire::Entry& before, const wire::Entry& after,
                        uint32_t confirmed_session) {
  if (!Holds(before, context_.self)) return;
  const bool same_term = before.term() == after.term() && !after.erased();
  const auto tell = [&](ShardId shard) {
    if (context_.circuits.Session(ShardNode(shard)) == 0) return;
    wire::Item item;
    *item.mutable_entry() = after;
    context_.circuits.Send(ShardNode(shard), std::move(item));
  };
  if (before.master() != context_.self) {
    if (same_term && Holds(after, context_.self)) return;
    primary_.NoteDeposed(after.user(), before.master(), confirmed_session);
    // Nothing in a session rests on what was confirmed in an earlier one.
    const auto session =
        static_cast<uint32_t>(context_.circuits.Session(ShardNode(before.master())));
    if (confirmed_session == 0 || confirmed_session == session) tell(before.master());
    return;
  }
  for (const ShardId shard : HoldersOf(before)) {
    if (shard != context_.self && (!same_term || !Holds(after, shard))) tell(shard);
  }
}

void Replicator::StopMastery(Copy& copy) {
  if (!copy.is_mastered) return;
  primary_.Stop(copy);
  scrubber_.Forget(copy.user());
  hooks_.on_mastery_ended(copy.user());
}

bool Replicator::ShouldMaster(const wire::Entry& entry) const {
  return entry.master() == context_.self && !entry.erased() && !entry.lost() &&
         !IsVoid(entry, context_.self, context_.life);
}

void Replicator::StartOrChangeMastery(Copy& copy, const wire::Entry& entry, bool restarted) {
  if (!ShouldMaster(entry)) return;
  // Without a whole copy this shard has nothing to serve. As a spoilt master, it will find a guard
  // that has.
  if (!copy.has_data()) {
    context_.copies.MakeEmpty(copy, WholeAt(Position().Spoilt()));
    context_.disk.CommitSoon();
  } else if (copy.standing().is_light) {
    context_.copies.TakeAsWhole(copy, copy.standing().last.Spoilt());
  }
  if (context_.disk.failed() && !copy.is_mastered) return;
  for (const ShardId shard : HoldersOf(entry)) {
    if (shard != context_.self) context_.circuits.Open(ShardNode(shard));
  }
  if (copy.is_mastered) {
    primary_.MasteryOf(copy).Reconfigure(entry);
    hooks_.on_mastery_changed(copy);
  } else {
    primary_.Start(copy, restarted);
    hooks_.on_mastery_started(copy);
  }
}

// Marks the copy as damaged. Its mastery then starts again, finds the guards ahead of it, and
// yields.
void Replicator::Spoil(Copy& copy) {
  StopMastery(copy);
  if (context_.copies.Amend(copy, "", copy.standing().Spoilt()))
    StartOrChangeMastery(copy, copy.entry(), /*restarted=*/true);
}

void Replicator::SendFindings() {
  wire::Item item;
  *item.mutable_findings() = scrubber_.findings();
  reported_stuck_ = primary_.HasStuckHandover();
  if (reported_stuck_) {
    item.mutable_findings()->add_warnings(
        fmt::format("shard {} does not serve some users, and waits for their guards to take over",
                    context_.self));
  }
  hooks_.tell_leader(std::move(item));
}

void Replicator::OnProgress(const wire::Progress& progress) {
  const uint64_t position = progress.log_position();
  if (progress.item_floor() > item_floor_) {
    item_floor_ = progress.item_floor();
    context_.disk.store().Put(keys::kItemFloor, EncodeCount(item_floor_));
  }
  dropped_to_review_ = dropped_.size();
  if (!dropped_.empty()) erase_dropped_.Request();
  context_.log_position = position;
  context_.disk.store().Put(keys::kLogPosition, EncodeCount(position));
  context_.disk.Commit();
  roll_calls_.Wake();
  hooks_.on_progress();
}

// A head can go once the leader has sent everything up to its entry, since no older one can follow.
void Replicator::EraseDropped() {
  for (; dropped_to_review_ > 0 && !erase_dropped_.Yields(); --dropped_to_review_) {
    Copy* const copy = context_.copies.Find(dropped_.front());
    dropped_.pop_front();
    if (copy == nullptr) continue;
    const wire::Entry entry = copy->entry();
    if (Holds(entry, context_.self)) continue;
    entry.version() > context_.log_position ? dropped_.push_back(entry.user())
                                            : context_.copies.Erase(*copy);
  }
  context_.disk.Commit();
}

// The listing counts as under way until this is over, so no copy that is yet to be dropped is taken
// for a present one.
void Replicator::DropUnlisted() {
  if (!listing_ || !listing_->end) return;
  WholeListing& listing = *listing_;
  const wire::Progress end = *listing.end;
  // There is no entry to Notify with. A new session makes those concerned check again.
  absl::btree_set<ShardId> concerned;
  const CopyTable& copies = context_.copies.table();
  while (listing.next < copies.limit()) {
    const CopyIndex index = listing.next++;
    const bool is_listed = index < listing.has_copy.size() && listing.has_copy[index];
    Copy* const copy = is_listed ? nullptr : copies.At(index);
    if (copy == nullptr) continue;
    const wire::Entry entry = copy->entry();
    if (entry.version() > end.log_position()) continue;
    if (copy->is_mastered && !copy->is_dormant) {
      for (const ShardId shard : HoldersOf(entry)) concerned.insert(shard);
    } else if (copy->confirmed_session != 0) {
      concerned.insert(entry.master());
      primary_.NoteDeposed(entry.user(), entry.master());
    }
    StopMastery(*copy);
    context_.copies.Erase(*copy);
    if (drop_unlisted_.Yields()) break;
  }
  for (const ShardId shard : concerned) context_.circuits.EndSession(ShardNode(shard));
  context_.disk.CommitSoon();
  if (listing.next < copies.limit()) return;
  listing_.reset();
  OnProgress(end);
}

std::string Replicator::BusyWith() {
  std::string task;
  if (const Mastery* busy = primary_.FindBusy())
    task = fmt::format("replicating user {}", Quote(busy->entry().user()));
  if (task.empty() && listing_) task = "comparing its copies with the directory";
  if (task.empty() && !roll_calls_.IsIdle()) task = "comparing its copies with other shards'";
  ShardList live;
  for (const wire::ShardInfo& shard : context_.cluster.shards()) {
    if (IsLive(shard)) live.push_back(shard.id());
  }
  for (const ShardId shard : live) {
    const NodeId node = ShardNode(shard);
    const uint64_t session = context_.circuits.Session(node);
    if (!task.empty() || session == 0) continue;
    if (context_.circuits.Backlog(node) > 0) task = fmt::format("replicating to shard {}", shard);
    // Until that shard is heard from, the replicas here of its users do not serve.
    if (!context_.circuits.IsFresh(node, session, context_.executor.Now(), live))
      task = fmt::format("waiting for a heartbeat of shard {}", shard);
  }
  scrubber_.OnIdleCheck(task.empty());
  if (task.empty() && (context_.copies.has_garbage() || dropped_to_review_ > 0))
    task = "erasing dropped copies";
  return task;
}

void Replicator::Report(Metrics& metrics) const {
  context_.copies.Report(metrics);
  primary_.Report(metrics);
  scrubber_.Report(metrics);
}

}  // namespace kith
