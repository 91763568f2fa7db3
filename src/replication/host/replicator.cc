#include "replication/host/replicator.h"

#include <absl/container/btree_set.h>

#include "replication/host/follow.h"

namespace kith {
namespace {

Standing WholeAt(Position position) { return Standing::At(position, /*is_light=*/false); }

}  // namespace

Replicator::Replicator(const ReplicationContext& context, const Options& options, Hooks hooks)
    : context_(context),
      hooks_(std::move(hooks)),
      primary_(context_, options.segment_bytes,
               {.tell_leader = [this](wire::Item item) { hooks_.tell_leader(std::move(item)); },
                .on_lost_writes = std::move(hooks_.on_lost_writes)}),
      scrubber_(context_, primary_, options.scrub_period,
                {.on_outvoted = [this](Copy& copy) { Spoil(copy); },
                 .on_findings = [this] { SendFindings(); }}),
      ticker_(context.executor, kHeartbeatPeriod, [this] {
        primary_.Tick();
        context_.copies.Tick();
        if (!IsLive(context_.cluster, context_.self)) context_.away_until = context_.executor.Now();
        if (primary_.HasStuckHandover() != reported_stuck_) SendFindings();
        context_.disk.SyncSoon();  // So that a plain replica loses little in a crash.
      }) {
  context_.away_until = context_.executor.Now();
  KvStore& store = context_.disk.store();
  context_.log_position = ReadStoredNumber(store, keys::kLogPosition);
  highest_version_ = ReadStoredNumber(store, keys::kHighestVersion);
}

void Replicator::Start() {
  context_.copies.table().ForEach([&](Copy& copy) {
    const wire::Entry entry = copy.entry();
    if (!Holds(entry, context_.self)) dropped_.push_back(entry.user());
    StartOrChangeMastery(copy, entry, /*restarted=*/true);
  });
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
  if (item.has_entry()) return Adopt(item.entry(), /*may_add=*/false);
  if (!item.has_update()) return;
  const wire::Update::Check& check = item.update().check();
  // If the master has followed the log as far as this shard has, it knows of every copy that this
  // shard has dropped, so its entry may add one.
  if (check.has_entry()) Adopt(check.entry(), check.log_position() >= context_.log_position);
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

void Replicator::OnLeaderItem(uint64_t session, const wire::Item& item) {
  if (std::exchange(listing_session_, session) != session)
    context_.copies.table().ForEach([](Copy& copy) { copy.is_listed = false; });
  if (item.progress().starts()) {
    SendFindings();
  } else if (item.has_progress()) {
    OnProgress(session, item.progress());
  } else if (item.has_entry()) {
    Adopt(item.entry(), /*may_add=*/true);
    if (Copy* copy = context_.copies.Find(item.entry().user())) copy->is_listed = true;
  }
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
    if (copy->is_mastered) primary_.MasteryOf(*copy);
    copies.SetEntry(*copy, entry);
  }
  if (entry.version() > highest_version_) {
    highest_version_ = entry.version();
    context_.disk.store().Put(keys::kHighestVersion, EncodeCount(highest_version_));
  }

  const bool is_new = before.created() != entry.created();
  const bool is_master = holds && entry.master() == context_.self;
  if (before.term() != entry.term() || !holds) {
    StopMastery(*copy);
    copy->confirmed_session = 0;
  }
  Notify(before, entry);
  if (before.version() != 0 && (!holds || is_new)) copies.DropData(*copy);
  if (!holds) dropped_.push_back(entry.user());
  if (is_master && copies.StagingOf(*copy) != nullptr) copies.DropStaging(*copy);

  // This shard is listed as up to date, and yet has never heard of the user. So no write was ever
  // acknowledged.
  const bool never_written = is_new && entry.created() > context_.log_position &&
                             (is_master || (holds && Contains(entry.guards(), context_.self)));
  const bool is_salvaged =
      is_master && entry.salvaged() == entry.term() && before.term() != entry.term();
  if (never_written && !is_salvaged) {
    copies.MakeEmpty(*copy, WholeAt({entry.created(), 0}));
  } else if (is_salvaged && !copy->has_data()) {
    copies.MakeEmpty(*copy, WholeAt({entry.term(), 0}));
  } else {
    copies.SaveHead(*copy);
    // The operator has accepted the copy as it is, even damaged or light.
    if (is_salvaged)
      copies.Amend(*copy, "", WholeAt({entry.term(), copy->standing().last.number + 1}));
  }
  context_.disk.CommitSoon();
  StartOrChangeMastery(*copy, entry, /*restarted=*/false);
}

// Leases and replicas rest on heartbeats, so whoever relies on this shard's must hear of a change
// before the next one.
void Replicator::Notify(const wire::Entry& before, const wire::Entry& after) {
  if (!Holds(before, context_.self)) return;
  const bool same_term = before.term() == after.term() && !after.erased();
  const auto tell = [&](ShardId shard) {
    wire::Item item;
    *item.mutable_entry() = after;
    context_.circuits.Send(ShardNode(shard), std::move(item));
  };
  if (before.master() != context_.self) {
    if (!same_term || !Holds(after, context_.self)) tell(before.master());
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

void Replicator::StartOrChangeMastery(Copy& copy, const wire::Entry& entry, bool restarted) {
  if (entry.master() != context_.self || entry.erased() || entry.lost() ||
      IsVoid(entry, context_.self, context_.life)) {
    return;
  }
  // Without a whole copy this shard has nothing to serve. As a spoilt master, it will find a guard
  // that has.
  if (!copy.has_data()) {
    context_.copies.MakeEmpty(copy, WholeAt(Position().Spoilt()));
    context_.disk.CommitSoon();
  } else if (copy.standing().is_light) {
    context_.copies.Amend(copy, "", WholeAt(copy.standing().last.Spoilt()));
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

void Replicator::OnProgress(uint64_t session, const wire::Progress& progress) {
  const uint64_t position = progress.log_position();
  if (progress.item_floor() > item_floor_) {
    item_floor_ = progress.item_floor();
    context_.disk.store().Put(keys::kItemFloor, EncodeCount(item_floor_));
  }
  if (std::exchange(swept_leader_session_, session) != session) DropUnlisted(position);
  std::erase_if(dropped_, [&](const std::string& user) {
    Copy* copy = context_.copies.Find(user);
    if (copy == nullptr) return true;
    const wire::Entry entry = copy->entry();
    if (Holds(entry, context_.self)) return true;
    if (entry.version() > position) return false;
    context_.copies.Erase(*copy);
    return true;
  });
  context_.log_position = position;
  context_.disk.store().Put(keys::kLogPosition, EncodeCount(position));
  context_.disk.Commit();
}

void Replicator::DropUnlisted(uint64_t position) {
  // There is no entry to Notify with. A new session makes those concerned check again.
  absl::btree_set<ShardId> concerned;
  context_.copies.table().ForEach([&](Copy& copy) {
    if (copy.is_listed) return;
    const wire::Entry entry = copy.entry();
    if (entry.version() > position) return;
    if (copy.is_mastered) {
      for (const ShardId shard : HoldersOf(entry)) concerned.insert(shard);
    } else if (copy.confirmed_session != 0) {
      concerned.insert(entry.master());
    }
    StopMastery(copy);
    context_.copies.Erase(copy);
  });
  for (const ShardId shard : concerned) context_.circuits.EndSession(ShardNode(shard));
}

std::string Replicator::BusyWith() {
  std::string task;
  if (const Mastery* busy = primary_.FindBusy())
    task = fmt::format("replicating user {}", Quote(busy->entry().user()));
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
  if (task.empty() && context_.copies.has_garbage()) task = "erasing dropped copies";
  return task;
}

void Replicator::Report(Metrics& metrics) const {
  context_.copies.Report(metrics);
  primary_.Report(metrics);
  scrubber_.Report(metrics);
}

}  // namespace kith
