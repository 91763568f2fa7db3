#include "cluster/table.h"

#include "calls/request_id.h"

namespace kith {
namespace {

using Shards = google::protobuf::RepeatedField<uint32_t>;

// Many ids share each bucket, so a bucket names nobody, and their number bounds the memory.
constexpr uint32_t kDepartureBuckets = 1 << 20;

uint32_t DepartureBucket(std::string_view user) { return StableHash(user) % kDepartureBuckets; }

bool SameSet(const Shards& a, const Shards& b) {
  return std::is_permutation(a.begin(), a.end(), b.begin(), b.end());
}

uint64_t LifeOf(const wire::Cluster& cluster, ShardId shard) {
  const wire::ShardInfo* info = FindShard(cluster, shard);
  return info == nullptr ? 0 : info->life();
}

bool LivenessDiffers(const wire::Cluster& before, const wire::Cluster& after) {
  return std::any_of(before.shards().begin(), before.shards().end(), [&](const auto& shard) {
    return IsLive(shard) != IsLive(after, shard.id()) ||
           IsRemoved(before, shard.id()) != IsRemoved(after, shard.id()) ||
           shard.life() != LifeOf(after, shard.id());
  });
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

uint32_t FormatFor(const wire::Cluster& cluster,
                   const google::protobuf::RepeatedPtrField<wire::Entry>& entries) {
  const bool is_new =
      std::ranges::any_of(cluster.shards(), [](const auto& shard) { return shard.life() != 0; }) ||
      std::ranges::any_of(entries, &wire::Entry::lost);
  return is_new ? kDirectoryFormat : kFirstDirectoryFormat;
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

const wire::Entry* Table::Find(std::string_view user) const {
  const auto found = entries_.find(user);
  return found == entries_.end() ? nullptr : &found->second;
}

std::optional<uint64_t> Table::FindRequest(std::string_view key) const {
  const auto found = requests_.find(key);
  return found == requests_.end() ? std::nullopt : std::optional(found->second);
}

uint64_t Table::AudienceFloor(std::string_view user) const {
  if (const wire::Entry* entry = Find(user); entry != nullptr && !entry->deleting()) {
    return entry->audience_floor();
  }
  const auto found = departures_.find(DepartureBucket(user));
  // A rebuilt directory does not know who was deleted before.
  return std::max(found == departures_.end() ? 0 : found->second, cluster_.recovered_at());
}

Table::Tally Table::TallyOf(ShardId shard) const {
  const auto found = tallies_.find(shard);
  return found == tallies_.end() ? Tally() : found->second;
}

void Table::Apply(const wire::LogRecord& record, std::vector<Change>& changes) {
  ++position_;
  if (record.has_cluster()) {
    const bool liveness_changed = LivenessDiffers(cluster_, record.cluster());
    cluster_ = record.cluster();
    cluster_.set_version(position_);
    if (liveness_changed) {
      for (const auto& [user, entry] : entries_) {
        if (auto next = WithoutFailedShards(entry, cluster_)) Put(*std::move(next), changes);
      }
    }
  }
  for (const wire::Entry& entry : record.entries()) {
    const wire::Entry* current = Find(entry.user());
    if (entry.version() == (current == nullptr ? 0 : current->version())) Put(entry, changes);
  }
  item_floor_ = std::max(item_floor_, record.item_floor());

  const int64_t oldest = record.time() - std::chrono::milliseconds(kRequestIdLife).count();
  while (!requests_by_age_.empty() && requests_by_age_.front().time() < oldest) {
    requests_.erase(requests_by_age_.front().key());
    requests_by_age_.pop_front();
  }
  for (const wire::RememberedRequest& request : record.requests()) Remember(request);
}

void Table::Put(wire::Entry entry, std::vector<Change>& changes) {
  Change& change = changes.emplace_back();
  const auto current = entries_.find(entry.user());
  entry.set_version(position_);
  if (current == entries_.end()) {
    entry.set_created(position_);
    entry.set_term(position_);
    entry.set_epoch(position_);
  } else {
    const wire::Entry& before = change.before.emplace(std::move(current->second));
    Count(before, -1);
    Succeed(entry, before, position_);
  }
  change.after = entry;
  if (entry.deleting()) {
    uint64_t& departure = departures_[DepartureBucket(entry.user())];
    // A snapshot may hold a deletion that is under way, and no departure for it.
    if (!change.before || !change.before->deleting() || departure <= entry.created()) {
      departure = position_;
    }
  }
  if (entry.erased()) {
    entries_.erase(change.after.user());
    return;
  }
  Count(entry, 1);
  if (current == entries_.end()) {
    entries_.emplace(change.after.user(), std::move(entry));
  } else {
    current->second = std::move(entry);
  }
}

void Table::Count(const wire::Entry& entry, int sign) {
  for (const ShardId shard : HoldersOf(entry)) {
    Tally& tally = tallies_[shard];
    (shard == entry.master() ? tally.masters : tally.replicas) += sign;
  }
  if (entry.lost()) tallies_[entry.master()].lost += sign;
  if (std::cmp_less(entry.guards_size(), cluster_.settings().replicas())) degraded_users_ += sign;
}

void Table::Remember(const wire::RememberedRequest& request) {
  if (requests_.emplace(request.key(), request.created()).second) {
    requests_by_age_.push_back(request);
  }
}

std::vector<std::string> Table::Snapshot(size_t segment_bytes) const {
  std::vector<std::string> segments;
  wire::SnapshotSegment segment;
  *segment.mutable_cluster() = cluster_;
  segment.set_item_floor(item_floor_);
  size_t bytes = segment.ByteSizeLong();
  const auto finish_segment = [&] {
    segment.set_format(FormatFor(segment.cluster(), segment.entries()));
    segments.push_back(segment.SerializeAsString());
    segment.Clear();
    bytes = 0;
  };
  for (const auto& [user, entry] : entries_) {
    if (bytes >= segment_bytes) finish_segment();
    bytes += (*segment.add_entries() = entry).ByteSizeLong();
  }
  for (const wire::RememberedRequest& request : requests_by_age_) {
    if (bytes >= segment_bytes) finish_segment();
    bytes += (*segment.add_requests() = request).ByteSizeLong();
  }
  for (const auto& [bucket, position] : departures_) {
    if (bytes >= segment_bytes) finish_segment();
    wire::Departure& departure = *segment.add_departures();
    departure.set_bucket(bucket);
    departure.set_position(position);
    bytes += departure.ByteSizeLong();
  }
  finish_segment();
  return segments;
}

void Table::Restore(uint64_t position, const wire::SnapshotSegment& segment) {
  position_ = position;
  if (segment.has_cluster()) cluster_ = segment.cluster();
  item_floor_ = std::max(item_floor_, segment.item_floor());
  for (const wire::Entry& entry : segment.entries()) {
    entries_.emplace_hint(entries_.end(), entry.user(), entry);
    Count(entry, 1);
  }
  for (const wire::RememberedRequest& request : segment.requests()) Remember(request);
  for (const wire::Departure& departure : segment.departures()) {
    departures_.emplace_hint(departures_.end(), departure.bucket(), departure.position());
  }
}

}  // namespace kith
