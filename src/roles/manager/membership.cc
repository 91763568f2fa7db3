#include "roles/manager/membership.h"

#include <spdlog/spdlog.h>

#include "datasets/serving/holders.h"
#include "placement/balance.h"
#include "roles/manager/leader_parts.h"
#include "roles/manager/shard_list.h"

namespace kith {
namespace {

using wire::ShardInfo;

constexpr size_t kMaxLabelBytes = 256;

bool HoldsCopies(const Table& table, ShardId shard) {
  const Table::Tally tally = table.TallyOf(shard);
  return tally.masters + tally.replicas > 0 || ChunksByShard(table.cluster()).contains(shard);
}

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
  } else if (IsRemoved(*shard)) {
    // A removed shard is still listed only where it has the last up-to-date copy, and then it may
    // come back.
    if (!table.is_settled()) return Unavailable("the manager is still applying a failover");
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

Status MarkDraining(wire::Cluster& cluster, const v1::DrainShardRequest& call) {
  ShardInfo* shard = FindMutable(cluster, call.shard());
  if (shard == nullptr) return NoSuchShard(call.shard());
  if (IsRemoved(*shard)) {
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
  const ShardInfo* shard = FindShardByDisk(context_.table.cluster(), given.disk());
  if (shard == nullptr || shard->address() == given.address()) return std::nullopt;
  if (detector_.IsSilent(shard->id()) ? shard->down() || !detector_.TrustsSilence()
                                      : shard->down() && !detector_.IsHeard(shard->id()))
    return std::nullopt;
  const Status verdict =
      twins_.Judge(call.sender(), given.address(), *shard,
                   context_.circuits.LastContact(ShardNode(shard->id())), context_.executor.Now());
  if (verdict.ok()) {
    return NotYetReply(
        fmt::format("shard {} may still be running at {}", shard->id(), shard->address()));
  }
  spdlog::error("{}", MessageOf(verdict));
  return ErrorReply(verdict);
}

void Membership::Join(const LeaderCall& call) {
  if (std::optional<wire::Reply> reply = HoldBackMovedDisk(call))
    return call.Reply(*std::move(reply));
  const ShardInfo* known = FindShardByDisk(context_.table.cluster(), call.call().join().disk());
  if (known != nullptr && call.call().disk().starting() &&
      known->address() == call.call().join().address()) {
    detector_.NoteStarting(known->id());
  }
  const auto welcome = [this, call] {
    const wire::Cluster& cluster = context_.table.cluster();
    const ShardInfo* shard = FindShardByDisk(cluster, call.call().join().disk());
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
      detector_.NoteJoined(shard);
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
    Placer& placer = context_.placer;
    if (!placer.has_lists() || placer.IsCrowded()) return call.Reply(PlacerIsBusy(placer));
    if (request.dry_run()) {
      if (!placer.Preview(cluster, ReplyWithPlan<Response>(call))) call.Reply(PlacerIsBusy(placer));
      return;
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
      context_.placer.DescribePlan(ReplyWithPlan<Response>(call));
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
    } else if (IsRemoved(*shard)) {
      status = OkStatus();
    } else if (Members(cluster) == 1) {
      status = FailedPrecondition("shard {} is the last one; add another first", id);
    } else if (!shard->down() && !detector_.IsHeard(id)) {
      return call.Reply(NotYetReply("the shard is quiet, but not yet counted as down"));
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

void Check(Checker& /*check*/, const v1::DrainShardRequest& /*call*/) {}

void Serve(LeaderParts& leader, const LeaderCall& call, const v1::DrainShardRequest& /*request*/) {
  leader.membership.Drain(call);
}

void Check(Checker& /*check*/, const v1::RemoveShardRequest& /*call*/) {}

void Serve(LeaderParts& leader, const LeaderCall& call, const v1::RemoveShardRequest& /*request*/) {
  leader.membership.Remove(call);
}

void Check(Checker& /*check*/, const v1::RebalanceRequest& /*call*/) {}

void Serve(LeaderParts& leader, const LeaderCall& call, const v1::RebalanceRequest& /*request*/) {
  leader.membership.Rebalance(call);
}

void Check(Checker& /*check*/, const v1::CancelMovesRequest& /*call*/) {}

void Serve(LeaderParts& leader, const LeaderCall& call, const v1::CancelMovesRequest& /*request*/) {
  leader.membership.CancelMoves(call);
}

}  // namespace kith
