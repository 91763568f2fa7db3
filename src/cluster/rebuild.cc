#include "cluster/rebuild.h"

namespace kith {
namespace {

// Far more records than can have been appended without any shard hearing of one. Front ends may
// remember those, and must take the rebuilt entries for later ones.
constexpr uint64_t kPositionsSkipped = uint64_t{1} << 24;
// The item floor skips this far too, since one of those unheard records may have raised it for a
// deleted user.
constexpr uint64_t kItemsSkipped = uint64_t{1} << 32;

// Whether all that vouches for the entry is shards that were down, while one that it relies on is
// gone. That one may have taken more writes, or seen the user deleted.
bool IsUnvouched(const wire::Entry& entry, const wire::Cluster& cluster) {
  const ShardList in_sync = MasterAndGuardsOf(entry);
  const auto is_live = [&](ShardId shard) { return IsLive(cluster, shard); };
  const auto is_gone = [&](ShardId shard) { return IsRemoved(cluster, shard); };
  return std::ranges::none_of(in_sync, is_live) && std::ranges::any_of(in_sync, is_gone) &&
         !std::ranges::all_of(in_sync, is_gone);
}

}  // namespace

void Rebuild::Add(const wire::Testimony& page, const wire::LogMark& mark) {
  if (page.cluster().version() > cluster_.version()) cluster_ = page.cluster();
  highest_position_ = std::max({highest_position_, mark.position(), mark.highest()});
  item_floor_ = std::max(item_floor_, page.item_floor());
  for (const wire::Entry& entry : page.entries()) {
    User& user = users_[entry.user()];
    if (entry.version() > user.latest.version()) user.latest = entry;
    if (!Contains(user.known_to, page.shard())) user.known_to.push_back(page.shard());
    highest_position_ = std::max(highest_position_, entry.version());
    item_floor_ = std::max(item_floor_, entry.first_item());
  }
  if (page.last()) log_positions_[page.shard()] = page.log_position();
}

std::vector<ShardId> Rebuild::Awaited() const {
  std::vector<ShardId> awaited;
  for (const wire::ShardInfo& shard : cluster_.shards()) {
    if (!IsRemoved(shard) && !HasHeard(shard.id()) && !given_up_.contains(shard.id())) {
      awaited.push_back(shard.id());
    }
  }
  return awaited;
}

// A shard that was down may still have a deleted user. The master or a guard in its entry has then
// been told of that entry and, since it has forgotten the user, of a later one that nobody has
// kept. An ordinary replica proves nothing: it may have been dropped behind a dead master's back.
bool Rebuild::WasDeleted(const User& user) const {
  const auto has_forgotten = [&](ShardId shard) {
    const auto heard = log_positions_.find(shard);
    return heard != log_positions_.end() && heard->second >= user.latest.version() &&
           !Contains(user.known_to, shard);
  };
  return user.latest.erased() || std::ranges::any_of(MasterAndGuardsOf(user.latest), has_forgotten);
}

Table Rebuild::Finish(uint64_t last_position, uint64_t random_bits, int64_t now_millis) const {
  const uint64_t position = std::max(highest_position_, last_position) + kPositionsSkipped +
                            random_bits % kPositionsSkipped;
  wire::SnapshotSegment whole;
  wire::Cluster& cluster = *whole.mutable_cluster() = cluster_;
  cluster.set_version(position);
  cluster.set_recovered_at(position);
  cluster.set_recovered_time(now_millis);
  cluster.clear_tenures();
  BeginTenure(cluster, position, random_bits);
  for (wire::ShardInfo& shard : *cluster.mutable_shards()) {
    if (!given_up_.contains(shard.id()) || HasHeard(shard.id())) continue;
    shard.set_down(true);
    shard.set_membership(wire::ShardInfo::REMOVED);
    cluster.set_rebalancing(true);
  }
  whole.set_item_floor(item_floor_ + kItemsSkipped);

  Table table;
  table.Restore(position, whole);
  const auto is_listed = [&](ShardId shard) { return FindShard(cluster, shard) != nullptr; };
  for (const auto& [id, user] : users_) {
    if (WasDeleted(user) || !is_listed(user.latest.master())) continue;
    // A shard that was down may still have users of a load that has since been discarded.
    if (!IsLoadOpen(cluster) && IsUnfinishedLoad(cluster, user.latest.load())) continue;
    wire::Entry entry = user.latest;
    // Only a shard that has been given up can have known of one that the cluster does not list.
    for (auto* shards : {entry.mutable_guards(), entry.mutable_joining(), entry.mutable_replicas()})
      shards->erase(std::remove_if(shards->begin(), shards->end(), std::not_fn(is_listed)),
                    shards->end());
    if (IsUnvouched(entry, cluster)) MarkLost(entry);
    entry = WithoutFailedShards(entry, cluster).value_or(entry);
    Succeed(entry, user.latest, position);
    wire::SnapshotSegment one;
    *one.add_entries() = std::move(entry);
    table.Restore(position, one);
  }
  return table;
}

}  // namespace kith
