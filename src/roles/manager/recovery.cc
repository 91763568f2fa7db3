#include "roles/manager/recovery.h"

#include <fmt/ranges.h>
#include <spdlog/spdlog.h>

#include "calls/errors.h"

namespace kith {
namespace {

constexpr Duration kReminderPeriod = std::chrono::seconds(2);
constexpr size_t kMaxShardsNamed = 16;

}  // namespace

Recovery::Recovery(const NodeEnv& env, PlacementLog& log, uint64_t token, std::string cluster_id,
                   uint64_t random_bits, Task on_ended)
    : env_(env),
      log_(log),
      token_(token),
      id_(random_bits | 1),
      cluster_id_(std::move(cluster_id)),
      on_ended_(std::move(on_ended)),
      reminder_(env.executor, kReminderPeriod,
                [this] { spdlog::warn("{}", MessageOf(Describe())); }) {
  spdlog::warn("{}", MessageOf(Describe()));
}

Status Recovery::Describe() const {
  constexpr const char* kRecovering = "the directory is being recovered from the shards";
  if (finishing_) return Unavailable("{}: writing it to the metadata store", kRecovering);
  if (cluster().version() == 0)
    return Unavailable("{}: waiting for the first shard that has data", kRecovering);
  const std::vector<ShardId> awaited = rebuild_.Awaited();
  std::vector<std::string> names;
  for (const ShardId id : std::span(awaited).first(std::min(awaited.size(), kMaxShardsNamed))) {
    names.push_back(fmt::format("shard {} ({})", id, Printable(FindShard(cluster(), id)->name())));
  }
  if (names.size() < awaited.size())
    names.push_back(fmt::format("{} more", awaited.size() - names.size()));
  return Unavailable("{}: waiting for {}; `kith shard remove` gives up one whose disk is gone",
                     kRecovering, fmt::join(names, ", "));
}

void Recovery::OnCall(const LeaderCall& call) {
  if (call.request().has_get_status()) return OnGetStatus(call);
  if (finishing_) return call.Reply(RetryReply(Describe()));
  if (call.call().has_join()) return OnJoin(call);
  if (call.call().has_testimony()) return OnTestimony(call);
  if (call.request().has_remove_shard()) return OnRemove(call);
  call.Reply(RetryReply(Describe()));
}

void Recovery::OnJoin(const LeaderCall& call) {
  const std::string& disks_cluster = call.call().disk().cluster_id();
  if (cluster_id_.empty()) cluster_id_ = disks_cluster;
  if (disks_cluster.empty()) return call.Reply(RetryReply(Describe()));
  if (disks_cluster != cluster_id_)
    return call.Reply(ErrorReply(ForeignDisk(disks_cluster, cluster_id_)));
  if (rebuild_.HasHeard(call.call().join().id())) return call.Reply(RetryReply(Describe()));
  // A shard that testifies stops following its leader, so a deposed manager must not ask it to.
  env_.meta.Commit(token_, {}, lifetime_.IfAlive([this, call](const Status& leads) {
    if (!leads.ok()) return call.Reply(RetryReply(Unavailable("{}", MessageOf(leads))));
    wire::Reply reply = ErrorReply(Describe());
    if (!finishing_) reply.set_recovery(id_);
    call.Reply(std::move(reply));
  }));
}

void Recovery::OnTestimony(const LeaderCall& call) {
  if (call.call().testimony().recovery() != id_)
    return call.Reply(ErrorReply(Unavailable("the recovery has started again")));
  rebuild_.Add(call.call().testimony(), call.call().disk().log());
  call.Reply({});
  FinishIfComplete();
}

void Recovery::OnRemove(const LeaderCall& call) {
  const ShardId shard = call.request().remove_shard().shard();
  if (cluster().version() == 0) return call.Reply(RetryReply(Describe()));
  if (FindShard(cluster(), shard) == nullptr) return call.Reply(ErrorReply(NoSuchShard(shard)));
  if (rebuild_.HasHeard(shard))
    return call.Reply(ErrorReply(FailedPrecondition("shard {} is up, and has answered", shard)));
  spdlog::warn("the recovery goes on without shard {}", shard);
  rebuild_.GiveUp(shard);
  call.Reply(call.Answer(v1::RemoveShardResponse()));
  FinishIfComplete();
}

void Recovery::OnGetStatus(const LeaderCall& call) const {
  v1::GetStatusResponse status;
  status.add_warnings(std::string(MessageOf(Describe())));
  status.set_leader(env_.address);
  status.set_cluster_id(cluster_id_);
  *status.mutable_settings() = cluster().settings();
  for (const wire::ShardInfo& shard : cluster().shards()) {
    v1::ShardStatus& row = *status.add_shards();
    row.set_id(shard.id());
    row.set_address(shard.address());
    row.set_zone(shard.zone());
    row.set_weight(shard.weight());
    const bool is_removed = IsRemoved(shard);
    row.set_state(is_removed ? "removed" : rebuild_.HasHeard(shard.id()) ? "up" : "down");
  }
  call.Reply(call.Answer(status));
}

void Recovery::FinishIfComplete() {
  if (!rebuild_.IsComplete()) return;
  finishing_ = true;
  env_.meta.WhileKeepingLead([&] {
    Table table = rebuild_.Finish(log_.table().position(), id_, env_.executor.WallMillis());
    const size_t users = table.users().size();
    log_.Replace(token_, std::move(table), lifetime_.IfAlive([this, users](const Status& status) {
      if (status.ok()) spdlog::warn("the directory is recovered, with {} users", users);
      std::exchange(on_ended_, nullptr)();
    }));
  });
}

}  // namespace kith
