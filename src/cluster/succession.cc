#include "cluster/succession.h"

namespace kith {
namespace {

using Shards = google::protobuf::RepeatedField<uint32_t>;

bool SameSet(const Shards& a, const Shards& b) {
  return std::is_permutation(a.begin(), a.end(), b.begin(), b.end());
}

uint64_t LifeOf(const wire::Cluster& cluster, ShardId shard) {
  const wire::ShardInfo* info = FindShard(cluster, shard);
  return info == nullptr ? 0 : info->life();
}

std::optional<wire::Entry> WithoutVoidCopies(const wire::Entry& entry,
                                             const wire::Cluster& cluster) {
  const auto is_void = [&](ShardId shard) { return IsVoid(entry, shard, LifeOf(cluster, shard)); };
  if (entry.lost() || std::ranges::none_of(HoldersOf(entry), is_void)) return std::nullopt;
  wire::Entry next = entry;
  next.clear_guards();
  next.clear_joining();
  for (const ShardId shard : entry.guards())
    is_void(shard) ? next.add_replicas(shard) : next.add_guards(shard);
  for (const ShardId shard : entry.joining())
    is_void(shard) ? next.add_replicas(shard) : next.add_joining(shard);
  if (is_void(entry.master()) && next.guards().empty()) {
    MarkLost(next);
  } else if (is_void(entry.master())) {
    next.add_replicas(entry.master());
    next.set_master(next.guards(0));
    next.mutable_guards()->erase(next.guards().begin());
  }
  if (next.guards_size() != entry.guards_size()) next.set_await_lease(true);
  return next;
}

std::optional<wire::Entry> WithoutDeadShards(const wire::Entry& entry,
                                             const wire::Cluster& cluster) {
  const auto live = [&](ShardId shard) { return IsLive(cluster, shard); };
  if (std::ranges::all_of(HoldersOf(entry), live)) return std::nullopt;

  wire::Entry next = entry;
  next.clear_joining();
  next.clear_replicas();
  // A shard that is only down keeps its copy, to catch up when it returns.
  const auto demote = [&](ShardId shard) {
    if (!IsRemoved(cluster, shard)) next.add_replicas(shard);
  };
  for (const ShardId shard : entry.replicas()) demote(shard);
  for (const ShardId shard : entry.joining()) live(shard) ? next.add_joining(shard) : demote(shard);

  const ShardList in_sync = MasterAndGuardsOf(entry);
  const auto successor = std::ranges::find_if(in_sync, live);
  if (successor != in_sync.end()) {
    next.set_master(*successor);
    next.clear_guards();
    for (const ShardId shard : in_sync) {
      if (!live(shard)) {
        demote(shard);
        next.set_await_lease(true);
      } else if (shard != *successor) {
        next.add_guards(shard);
      }
    }
  }
  const bool same = next.master() == entry.master() && next.guards_size() == entry.guards_size() &&
                    next.joining_size() == entry.joining_size() &&
                    next.replicas_size() == entry.replicas_size();
  return same ? std::nullopt : std::optional(std::move(next));
}

}  // namespace

bool LivenessDiffers(const wire::Cluster& before, const wire::Cluster& after) {
  return std::any_of(before.shards().begin(), before.shards().end(), [&](const auto& shard) {
    return IsLive(shard) != IsLive(after, shard.id()) ||
           IsRemoved(before, shard.id()) != IsRemoved(after, shard.id()) ||
           shard.life() != LifeOf(after, shard.id());
  });
}

std::optional<wire::Entry> WithoutFailedShards(const wire::Entry& entry,
                                               const wire::Cluster& cluster) {
  const std::optional<wire::Entry> sound = WithoutVoidCopies(entry, cluster);
  const std::optional<wire::Entry> live = WithoutDeadShards(sound ? *sound : entry, cluster);
  return live ? live : sound;
}

void MarkLost(wire::Entry& entry) {
  entry.set_lost(true);
  entry.mutable_replicas()->MergeFrom(entry.guards());
  entry.mutable_replicas()->MergeFrom(entry.joining());
  entry.clear_guards();
  entry.clear_joining();
}

void Succeed(wire::Entry& entry, const wire::Entry& before, uint64_t position) {
  const bool new_term = entry.master() != before.master() || entry.lost() != before.lost();
  const bool new_epoch = new_term || !SameSet(entry.guards(), before.guards()) ||
                         !SameSet(entry.joining(), before.joining());
  entry.set_version(position);
  entry.set_created(before.created());
  entry.set_term(new_term ? position : before.term());
  entry.set_epoch(new_epoch ? position : before.epoch());
}

}  // namespace kith
