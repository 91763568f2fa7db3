#include "manager/membership.h"

#include <spdlog/spdlog.h>

#include "directory/chunks.h"
#include "placement/balance.h"

namespace kith {
namespace {

using wire::ShardInfo;

constexpr size_t kMaxLabelBytes = 256;
// Contact as recent as this shows that a shard is there.
constexpr Duration kRecentContact = 3 * kHeartbeatPeriod;
// When several shards come late, they are overloaded and not dying. A failover would add to their
// work, and so lead to more. During a load it would also spoil the plan, and nobody is being
// served.
constexpr int kPatienceWhenBusy = 6;
constexpr Duration kLateContact = 4 * kHeartbeatPeriod;
// On top of the seconds after which the shards report a cut.
constexpr Duration kCutPatience = std::chrono::seconds(1);
// Time for other shards on the same storage to report that their disks have failed too.
constexpr Duration kDiskPatience = std::chrono::seconds(1);
constexpr Duration kCongestionMemory = std::chrono::seconds(3);

ShardInfo* FindMutable(wire::Cluster& cluster, ShardId id) {
  auto& shards = *cluster.mutable_shards();
  const auto found = std::ranges::find(shards, id, &ShardInfo::id);
  return found == shards.end() ? nullptr : &*found;
}

size_t CountOf(const wire::Cluster& cluster, ShardInfo::Membership membership) {
  return std::ranges::count(cluster.shards(), membership, &ShardInfo::membership);
}

size_t Members(const wire::Cluster& cluster) {
  return cluster.shards_size() - CountOf(cluster, ShardInfo::REMOVED);
}

bool HoldsCopies(const Table& table, ShardId shard) {
  const Table::Tally tally = table.TallyOf(shard);
  return tally.masters + tally.replicas > 0 || ChunksByShard(table.cluster()).contains(shard);
}

Status NoSuchShard(ShardId shard) { return NotFound("no such shard {}", shard); }

// Adds the disk to the cluster, or updates what is known of it.
Status Admit(wire::Cluster& cluster, const Table& table, const wire::Call& call) {
  const ShardInfo& given = call.join();
  KITH_RETURN_IF_ERROR(placement::ValidateWeight(given.weight()));
  if (std::max({given.name().size(), given.zone().size(), given.address().size()}) >
      kMaxLabelBytes) {
    return InvalidArgument("a shard's name, zone and address have at most {} bytes",
                           kMaxLabelBytes);
  }
  auto& shards = *cluster.mutable_shards();
  auto shard = std::ranges::find(shards, given.disk(), &ShardInfo::disk);
  if (shard == shards.end()) {
    if (Members(cluster) >= kMaxShards) {
      return FailedPrecondition("a cluster has at most {} shards", kMaxShards);
    }
    ShardId id = given.id() < kMaxShards ? given.id() : 0;
    if (FindShard(cluster, id) != nullptr) id = shards.rbegin()->id() + 1;
    shards.Add()->set_id(id);
    std::sort(shards.pointer_begin(), shards.pointer_end(),
              [](const ShardInfo* a, const ShardInfo* b) { return a->id() < b->id(); });
    shard = std::ranges::find(shards, id, &ShardInfo::id);
    shard->set_disk(given.disk());
  } else if (shard->membership() == ShardInfo::REMOVED) {
    // It is still listed only where it has the last up-to-date copy, and then it is welcome.
    if (!HoldsCopies(table, shard->id())) {
      return NotFound("shard {} has been removed; empty its directory to add it anew", shard->id());
    }
    shard->set_membership(ShardInfo::ACTIVE);
  }
  shard->set_address(given.address());
  shard->set_name(given.name());
  shard->set_zone(given.zone());
  shard->set_weight(given.weight());
  if (call.disk().has_setback() && call.disk().setback().id() != shard->last_setback().id()) {
    shard->set_life(table.position() + 1);
    *shard->mutable_last_setback() = call.disk().setback();
  }
  return OkStatus();
}

wire::Reply RefusalOfDisk(const Status& cause) {
  if (!absl::IsNotFound(cause)) return ErrorReply(cause);
  wire::Reply reply = ErrorReply(FailedPrecondition("{}", MessageOf(cause)));
  reply.set_removed(true);
  return reply;
}

void MarkRemoved(wire::Cluster& cluster, ShardInfo& shard) {
  // Its users went to whichever guard was next, which leaves the others uneven.
  if (shard.down()) cluster.set_rebalancing(true);
  shard.set_down(true);
  shard.set_membership(ShardInfo::REMOVED);
}

Status MarkDraining(wire::Cluster& cluster, const v1::DrainShardRequest& call) {
  ShardInfo* shard = FindMutable(cluster, call.shard());
  if (shard == nullptr) return NoSuchShard(call.shard());
  if (shard->membership() == ShardInfo::REMOVED) {
    return FailedPrecondition("shard {} has been removed", call.shard());
  }
  shard->set_membership(ShardInfo::DRAINING);
  const uint32_t replicas = cluster.settings().replicas();
  if (CountOf(cluster, ShardInfo::ACTIVE) > replicas) return OkStatus();
  return FailedPrecondition("shard {} cannot be drained: with K={}, {} other shards must remain",
                            call.shard(), replicas, replicas + 1);
}

Status MarkRebalancing(wire::Cluster& cluster, const v1::RebalanceRequest& /*call*/) {
  if (Members(cluster) == 0) return FailedPrecondition("the cluster has no shards");
  cluster.set_rebalancing(true);
  return OkStatus();
}

}  // namespace

// The shard must first count as down, so that its guards take over and wait out its leases. If the
// whole cluster has moved, nobody is heard, and silence is enough.
std::optional<wire::Reply> Membership::HoldBackMovedDisk(const LeaderCall& call) {
  const ShardInfo& given = call.call().join();
  const auto& shards = context_.table.cluster().shards();
  const auto shard = std::ranges::find(shards, given.disk(), &ShardInfo::disk);
  if (shard == shards.end() || shard->address() == given.address()) return std::nullopt;
  if (IsSilent(shard->id()) ? shard->down() || !TrustsSilence()
                            : shard->down() && !IsHeard(shard->id()))
    return std::nullopt;
  const Status verdict =
      twins_.Judge(call.sender(), given.address(), *shard,
                   context_.links.LastContact(ShardNode(shard->id())), context_.executor.Now());
  if (verdict.ok()) {
    return LeaderCall::NotYet(
        fmt::format("shard {} may still be running at {}", shard->id(), shard->address()));
  }
  spdlog::error("{}", MessageOf(verdict));
  return ErrorReply(verdict);
}

void Membership::Join(const LeaderCall& call) {
  if (std::optional<wire::Reply> reply = HoldBackMovedDisk(call))
    return call.Reply(*std::move(reply));
  const auto welcome = [this, call] {
    const wire::Cluster& cluster = context_.table.cluster();
    const auto shard =
        std::ranges::find(cluster.shards(), call.call().join().disk(), &ShardInfo::disk);
    wire::Reply reply;
    *reply.mutable_join() = cluster;
    call.Reply(std::move(reply));
    return shard->id();
  };
  wire::Cluster cluster = context_.table.cluster();
  if (Admit(cluster, context_.table, call.call()).ok() &&
      cluster.SerializeAsString() == context_.table.cluster().SerializeAsString()) {
    welcome();
    return;
  }
  context_.writer.ProposeForCluster([this, call, welcome](Draft& draft) {
    if (std::optional<wire::Reply> reply = HoldBackMovedDisk(call))
      return call.Reply(*std::move(reply));
    wire::Cluster cluster = draft.table().cluster();
    const Status status = Admit(cluster, draft.table(), call.call());
    if (!status.ok()) return call.ReplyOnCommit(draft, RefusalOfDisk(status));
    for (const ShardInfo& shard : cluster.shards()) {
      if (shard.life() != draft.position()) continue;
      spdlog::error("shard {} has lost writes, and its users go on from their other copies: {}",
                    shard.id(), Printable(shard.last_setback().evidence()));
    }
    draft.ChangeCluster() = std::move(cluster);
    draft.OnCommit([this, welcome] {
      const ShardId shard = welcome();
      joined_at_[shard] = context_.executor.Now();
      spdlog::debug("shard {} has joined", shard);
    });
  });
}

template <typename Call, typename Response>
void Membership::StartMoves(const LeaderCall& call, const Call& request,
                            Status (*change)(wire::Cluster&, const Call&)) {
  context_.writer.ProposeForCluster([this, call, &request, change](Draft& draft) {
    wire::Cluster cluster = draft.table().cluster();
    const Status status = change(cluster, request);
    if (!status.ok()) return call.ReplyOnCommit(draft, ErrorReply(status));
    if (context_.placer.rebuilding()) {
      return call.Reply(LeaderCall::StillRebuilding());
    }
    if (request.dry_run()) {
      Response response;
      *response.mutable_plan() = context_.placer.Preview(cluster);
      return call.Reply(call.Answer(response));
    }
    if (request.has_move_bytes_per_second()) {
      cluster.set_move_bytes_per_second(request.move_bytes_per_second());
    }
    const bool rebalancing = cluster.rebalancing();
    // The caller repeats a call whose planning takes long, and that must not start it again.
    if (cluster.SerializeAsString() != draft.table().cluster().SerializeAsString()) {
      draft.ChangeCluster() = std::move(cluster);
    }
    draft.OnCommit([this, call, rebalancing] {
      if (rebalancing) context_.placer.Replan();
      Response response;
      *response.mutable_plan() = context_.placer.CurrentPlan();
      call.Reply(call.Answer(response));
    });
  });
}

void Membership::Drain(const LeaderCall& call) {
  StartMoves<v1::DrainShardRequest, v1::DrainShardResponse>(call, call.request().drain_shard(),
                                                            MarkDraining);
}

void Membership::Rebalance(const LeaderCall& call) {
  StartMoves<v1::RebalanceRequest, v1::RebalanceResponse>(call, call.request().rebalance(),
                                                          MarkRebalancing);
}

void Membership::CancelMoves(const LeaderCall& call) {
  context_.writer.ProposeForCluster([this, call](Draft& draft) {
    wire::Cluster& cluster = draft.ChangeCluster();
    cluster.set_rebalancing(false);
    for (ShardInfo& shard : *cluster.mutable_shards()) {
      if (shard.membership() == ShardInfo::DRAINING) shard.set_membership(ShardInfo::ACTIVE);
    }
    draft.OnCommit([this] {
      context_.placer.Replan();
      context_.mover.Notice();
    });
    call.ReplyOnCommit(draft, call.Answer(v1::CancelMovesResponse()));
  });
}

void Membership::Remove(const LeaderCall& call) {
  context_.writer.ProposeForCluster([this, call](Draft& draft) {
    const ShardId id = call.request().remove_shard().shard();
    const wire::Cluster& cluster = draft.table().cluster();
    const ShardInfo* shard = FindShard(cluster, id);
    Status status;
    if (shard == nullptr) {
      status = NoSuchShard(id);
    } else if (shard->membership() == ShardInfo::REMOVED) {
      status = OkStatus();
    } else if (Members(cluster) == 1) {
      status = FailedPrecondition("shard {} is the last one; add another first", id);
    } else if (!shard->down() && !IsHeard(id)) {
      return call.Reply(LeaderCall::NotYet("the shard is quiet, but not yet counted as down"));
    } else if (!shard->down() && Members(cluster) <= cluster.settings().replicas() + 1) {
      status = FailedPrecondition("without shard {}, too few would be left for K={}", id,
                                  cluster.settings().replicas());
    } else if (shard->down() || !HoldsCopies(draft.table(), id)) {
      MarkRemoved(draft.ChangeCluster(), *FindMutable(draft.ChangeCluster(), id));
    } else {
      status = FailedPrecondition("shard {} is up and holds copies; drain it first", id);
    }
    call.ReplyOnCommit(draft,
                       status.ok() ? call.Answer(v1::RemoveShardResponse()) : ErrorReply(status));
  });
}

// ---- The failure detector. ----

Instant Membership::LastSign(ShardId shard) const {
  const auto joined = joined_at_.find(shard);
  return std::max(context_.links.LastContact(ShardNode(shard)),
                  joined == joined_at_.end() ? Instant() : joined->second);
}

Duration Membership::Silence(ShardId shard) const {
  return context_.executor.Now() - std::max(LastSign(shard), context_.attentive_since);
}

Duration Membership::DownAfter(ShardId shard) const {
  const bool may_be_late = is_congested_ && LastSign(shard) != Instant();
  return context_.options.down_after *
         (may_be_late || IsLoadOpen(context_.table.cluster()) ? kPatienceWhenBusy : 1);
}

void Membership::NoteDelays() {
  const Instant now = context_.executor.Now();
  int late_shards = 0;
  for (const ShardInfo& shard : context_.table.cluster().shards()) {
    Punctuality& known = punctuality_[shard.id()];
    const Instant before =
        std::exchange(known.contact, context_.links.LastContact(ShardNode(shard.id())));
    if (!IsLive(shard)) {
      known = {};
    } else if (before > context_.attentive_since && known.contact - before > kLateContact) {
      known.late_at = now;
    }
    if (known.late_at != Instant() && now < known.late_at + kCongestionMemory) ++late_shards;
  }
  is_congested_ = late_shards > 1;
}

bool Membership::IsSilent(ShardId shard) const { return Silence(shard) > DownAfter(shard); }

bool Membership::IsInDoubt(const ShardInfo& shard) const {
  const Instant last_sign = LastSign(shard.id());
  return last_sign == Instant() || std::ranges::any_of(joined_at_, [&](const auto& joined) {
           return joined.first > shard.id() && joined.second > last_sign && !shard.name().empty() &&
                  FindShard(context_.table.cluster(), joined.first)->name() == shard.name();
         });
}

bool Membership::IsHeard(ShardId shard) const {
  const Instant contact = context_.links.LastContact(ShardNode(shard));
  return contact != Instant() && context_.executor.Now() - contact < kRecentContact;
}

bool Membership::IsReturning(const ShardInfo& shard) const {
  const bool has_guards = context_.table.cluster().settings().replicas() > 0;
  return IsHeard(shard.id()) && !HasFailedDisk(shard) &&
         !(has_guards && cuts_.IsCutOff(shard.id()));
}

bool Membership::HasFailedDisk(const ShardInfo& shard) const {
  return !context_.links.DiskErrorOf(ShardNode(shard.id())).empty();
}

// They go down together, like shards that die together. If every disk has failed, as when storage
// that they share stalls, there is nowhere to fail over to.
bool Membership::ShouldDropFailedDisks() {
  int live = 0;
  int failed = 0;
  for (const ShardInfo& shard : context_.table.cluster().shards()) {
    live += IsLive(shard) ? 1 : 0;
    failed += IsLive(shard) && HasFailedDisk(shard) ? 1 : 0;
  }
  const Instant now = context_.executor.Now();
  if (failed == 0 || failed == live) {
    some_disks_failed_since_.reset();
    return false;
  }
  if (!some_disks_failed_since_) some_disks_failed_since_ = now;
  return now >= *some_disks_failed_since_ + kDiskPatience;
}

// A manager that hears nobody is more likely cut off than the last one standing.
bool Membership::TrustsSilence() const {
  return context_.executor.Now() - last_deaf_ > context_.options.down_after;
}

bool Membership::ShouldRemove(const ShardInfo& shard) const {
  const auto& shards = context_.table.cluster().shards();
  const bool replaced = std::any_of(shards.begin(), shards.end(), [&](const ShardInfo& other) {
    return other.id() > shard.id() && IsLive(other) && !other.name().empty() &&
           other.name() == shard.name();
  });
  const Duration patience = context_.options.remove_after;
  return replaced || (patience > Duration::zero() && Members(context_.table.cluster()) > 1 &&
                      AnyTakesCopies(context_.table.cluster()) &&
                      context_.executor.Now() - down_since_.at(shard.id()) > patience);
}

std::optional<wire::Cluster> Membership::Review() {
  const Instant now = context_.executor.Now();
  const wire::Cluster& cluster = context_.table.cluster();
  const auto is_heard = [&](const ShardInfo& shard) { return IsHeard(shard.id()); };
  if (std::none_of(cluster.shards().begin(), cluster.shards().end(), is_heard)) last_deaf_ = now;
  const bool trusts_silence = TrustsSilence();
  // Without guards there is nobody to take over.
  const std::optional<ShardId> cut_off =
      cluster.settings().replicas() > 0 ? cuts_.ChooseShardToDrop() : std::nullopt;

  // Shards that died together go down in one record. One at a time, the first would stop counting
  // as up to date for the users that they share, though it may be the only one to come back.
  const bool any_died =
      trusts_silence && std::ranges::any_of(cluster.shards(), [&](const ShardInfo& shard) {
        return IsLive(shard) && IsSilent(shard.id());
      });

  const bool drops_failed_disks = ShouldDropFailedDisks();

  std::optional<wire::Cluster> next;
  const auto change = [&](const ShardInfo& shard) -> ShardInfo& {
    if (!next) next = cluster;
    return *FindMutable(*next, shard.id());
  };
  for (const ShardInfo& shard : cluster.shards()) {
    if (shard.membership() == ShardInfo::REMOVED) continue;
    const bool disk_failed = drops_failed_disks && HasFailedDisk(shard);
    if (!shard.down()) {
      down_since_.erase(shard.id());
      if (disk_failed || cut_off == shard.id() ||
          (any_died && Silence(shard.id()) > DownAfter(shard.id()) * 3 / 4)) {
        change(shard).set_down(true);
      }
      continue;
    }
    down_since_.try_emplace(shard.id(), now);
    if (IsReturning(shard)) {
      change(shard).set_down(false);
    } else if (trusts_silence && IsSilent(shard.id()) && ShouldRemove(shard)) {
      ShardInfo& removed = change(shard);
      MarkRemoved(*next, removed);
    }
  }
  if (!next && cluster.rebalancing() && !context_.placer.rebuilding() &&
      context_.mover.PendingUsers() == 0) {
    (next = cluster)->set_rebalancing(false);
  }
  return next;
}

void Membership::Tick() {
  NoteDelays();
  const bool is_busy = is_congested_ || IsLoadOpen(context_.table.cluster());
  cuts_.Update(context_.executor.Now(), kCutPatience * (is_busy ? kPatienceWhenBusy : 1),
               [this](ShardId shard) { return IsHeard(shard); });
  if (reviewing_ || !Review()) return;
  reviewing_ = true;
  context_.writer.ProposeForCluster([this](Draft& draft) {
    reviewing_ = false;
    std::optional<wire::Cluster> next = Review();
    if (!next) return;
    for (const ShardInfo& shard : next->shards()) {
      const ShardInfo& before = *FindShard(draft.table().cluster(), shard.id());
      if (shard.membership() != before.membership()) {
        spdlog::warn("shard {} is given up, and its copies are made again elsewhere", shard.id());
      } else if (shard.down() && !before.down() && cuts_.ChooseShardToDrop() == shard.id()) {
        spdlog::warn("shard {} counts as down, since it and another cannot reach each other",
                     shard.id());
      } else if (shard.down() != before.down()) {
        spdlog::warn("shard {} is {}", shard.id(), shard.down() ? "down" : "up again");
      }
    }
    draft.ChangeCluster() = *std::move(next);
  });
}

}  // namespace kith
