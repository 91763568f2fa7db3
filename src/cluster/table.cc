#include "cluster/table.h"

#include "base/check.h"
#include "base/wire_fields.h"
#include "calls/buckets.h"
#include "calls/request_id.h"

namespace kith {
namespace {

// Many ids share each bucket, so a bucket names nobody, and their number bounds the memory.
constexpr uint32_t kDepartureBuckets = 1 << 20;
constexpr size_t kMaxErasures = 8192;
// A record forgets at most this many requests more than it brings, however many are due.
constexpr int kMaxSurplusExpiries = 4096;
// Settle passes over this many entries that cannot have changed, for each that it reads.
constexpr int kMaxSkippedInSettling = 256;

uint32_t DepartureBucket(std::string_view user) { return StableHash(user) % kDepartureBuckets; }

}  // namespace

uint32_t FormatFor(const wire::Cluster& cluster,
                   const google::protobuf::RepeatedPtrField<wire::Entry>& entries) {
  const auto is_new_type = [](const v1::AssociationType& type) {
    return type.has_retention() || !type.excludes().empty();
  };
  const bool is_new =
      std::ranges::any_of(cluster.shards(), [](const auto& shard) { return shard.life() != 0; }) ||
      !cluster.schema().retentions().empty() ||
      std::ranges::any_of(cluster.schema().association_types(), is_new_type) ||
      std::ranges::any_of(entries,
                          [](const auto& one) { return one.lost() || IsBucket(one.user()); });
  return is_new ? kDirectoryFormat : kFirstDirectoryFormat;
}

// ---- Reading. ----

std::optional<wire::Entry> Table::At(UserIndex index) const {
  if (!users_->Has(index)) return std::nullopt;
  std::optional<wire::Entry> entry = users_->Read(index);
  ApplyFailovers(*entry);
  return entry;
}

std::optional<wire::Entry> Table::Find(std::string_view user) const {
  const std::optional<UserIndex> index = users_->Find(user);
  return index ? At(*index) : std::nullopt;
}

std::optional<uint64_t> Table::FindRequest(std::string_view key) const {
  const auto found = requests_.find(key);
  return found == requests_.end() ? std::nullopt : std::optional(found->second);
}

uint64_t Table::AudienceFloor(std::string_view user) const {
  if (const std::optional<wire::Entry> entry = Find(user); entry && !entry->deleting()) {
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

// ---- Records. ----

void Table::Apply(const wire::LogRecord& record, std::vector<Change>& changes) {
  ++position_;
  if (record.has_cluster()) {
    const bool liveness_changed = LivenessDiffers(cluster_, record.cluster());
    cluster_ = record.cluster();
    cluster_.set_version(position_);
    if (liveness_changed) NoteFailover();
  }
  for (const wire::Entry& entry : record.entries()) Put(entry, changes);
  users_->Recycle();
  item_floor_ = std::max(item_floor_, record.item_floor());

  const int64_t oldest = record.time() - std::chrono::milliseconds(kRequestIdLife).count();
  for (int left = kMaxSurplusExpiries + record.requests_size();
       left > 0 && !requests_by_age_.empty() && requests_by_age_.front().time() < oldest; --left) {
    requests_.erase(requests_by_age_.front().key());
    requests_by_age_.pop_front();
    ++expired_requests_;
  }
  for (const wire::RememberedRequest& request : record.requests()) Remember(request);
}

void Table::Put(wire::Entry entry, std::vector<Change>& changes) {
  const std::optional<UserIndex> index = users_->Find(entry.user());
  if (!index) {
    if (entry.version() != 0 || entry.erased()) return;
    entry.set_version(position_);
    entry.set_created(position_);
    entry.set_term(position_);
    entry.set_epoch(position_);
    Count(entry, 1);
    const UserIndex added = users_->Add(entry);
    return NoteDeparture(changes.emplace_back(Change{added, std::nullopt, std::move(entry)}));
  }
  wire::Entry stored = users_->Read(*index);
  std::optional<wire::Entry> failed_over;
  if (!is_settled()) ApplyFailovers(failed_over.emplace(stored));
  const wire::Entry& current = failed_over ? *failed_over : stored;
  if (entry.version() != current.version()) return;
  Succeed(entry, current, position_);
  const Change& change = changes.emplace_back(Change{*index, std::move(stored), std::move(entry)});
  Replace(change);
  NoteDeparture(change);
}

void Table::Replace(const Change& change) {
  // The snapshot passes over entries that are newer than itself, so it takes this one now.
  if (snapshot_ && !snapshot_->is_complete && change.before->version() <= snapshot_->position &&
      change.after.user() > snapshot_->after) {
    snapshot_->Add(wire::SnapshotSegment::kEntriesFieldNumber, users_->Encoded(change.index));
  }
  Count(*change.before, -1);
  if (!change.after.erased()) {
    Count(change.after, 1);
    return users_->Set(change.index, change.after);
  }
  users_->Erase(change.index);
  erasures_.push_back(change.after);
  if (erasures_.size() <= kMaxErasures) return;
  history_start_ = erasures_.front().version();
  erasures_.pop_front();
}

void Table::NoteDeparture(const Change& change) {
  if (!change.after.deleting()) return;
  uint64_t& departure = departures_[DepartureBucket(change.after.user())];
  // A snapshot may hold a deletion that is under way, and no departure for it.
  if (!change.before || !change.before->deleting() || departure <= change.after.created())
    departure = position_;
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

// ---- Failovers. ----

void Table::NoteFailover() {
  if (is_settled()) sweep_ = {};
  Failover failover{.settled_at = {sweep_.first + 1, sweep_.second}};
  for (const wire::ShardInfo& shard : cluster_.shards()) {
    if (!IsLive(shard) || shard.life() != 0) failover.affected |= HolderMaskOf(shard.id());
  }
  if (failover.affected == 0 || users_->size() == 0) return;
  failover.cluster.set_version(position_);
  *failover.cluster.mutable_shards() = cluster_.shards();
  failovers_.push_back(std::move(failover));
}

// An entry that a failover has changed has its version, and one that it has left alone is left
// alone again. So it does not matter which of them the entry has already been through.
bool Table::ApplyFailovers(wire::Entry& entry) const {
  const uint64_t version = entry.version();
  for (const Failover& failover : failovers_) {
    if (entry.version() >= failover.cluster.version()) continue;
    std::optional<wire::Entry> next = WithoutFailedShards(entry, failover.cluster);
    if (!next) continue;
    Succeed(*next, entry, failover.cluster.version());
    entry = *std::move(next);
  }
  return entry.version() != version;
}

void Table::Settle(std::vector<Change>& changes) {
  HolderMask affected = 0;
  for (const Failover& failover : failovers_) affected |= failover.affected;
  for (int skipped = 0; !is_settled() && skipped < kMaxSkippedInSettling; ++skipped) {
    const UserIndex index = sweep_.second++;
    const bool may_change = (users_->EverHeld(index) & affected) != 0;
    if (may_change) {
      Change change{index, users_->Read(index)};
      change.after = *change.before;
      if (ApplyFailovers(change.after)) Replace(changes.emplace_back(std::move(change)));
    }
    if (sweep_.second == users_->limit()) sweep_ = {sweep_.first + 1, 0};
    while (!is_settled() && sweep_ >= failovers_.front().settled_at) failovers_.pop_front();
    if (may_change) return;
  }
}

// ---- Snapshots. ----

void Table::Snapshot::Add(int field, std::string_view message) {
  if (segments.empty() || segments.back().size() >= segment_bytes) segments.push_back(head);
  AppendField(segments.back(), field, message);
}

void Table::BeginSnapshot(size_t segment_bytes) {
  using Segment = wire::SnapshotSegment;
  KITH_CHECK(is_settled());
  const bool any_lost = std::ranges::any_of(tallies_, [](auto& one) { return one.second.lost; });
  Segment head;
  head.set_format(any_lost || !BucketsIn(*this).empty() ? kDirectoryFormat
                                                        : FormatFor(cluster_, head.entries()));
  head.set_item_floor(item_floor_);
  snapshot_ =
      std::make_unique<Snapshot>(Snapshot{position_, segment_bytes, head.SerializeAsString()});
  snapshot_->Add(Segment::kClusterFieldNumber, cluster_.SerializeAsString());
  snapshot_->end_of_requests = expired_requests_ + requests_by_age_.size();
  wire::Departure departure;
  for (const auto& [bucket, position] : departures_) {
    departure.set_bucket(bucket);
    departure.set_position(position);
    snapshot_->Add(Segment::kDeparturesFieldNumber, departure.SerializeAsString());
  }
}

std::optional<std::string> Table::NextSegment() {
  Snapshot& snapshot = *snapshot_;
  // Those that have expired since the snapshot began are left out.
  uint64_t& next = snapshot.next_request;
  for (next = std::max(next, expired_requests_);
       next < snapshot.end_of_requests && snapshot.segments.size() < 2; ++next) {
    snapshot.Add(wire::SnapshotSegment::kRequestsFieldNumber,
                 requests_by_age_[next - expired_requests_].SerializeAsString());
  }
  if (!snapshot.is_complete && snapshot.segments.size() < 2) {
    snapshot.is_complete = true;
    users_->ForEachAfter(snapshot.after, [&](UserIndex index) {
      if (users_->Version(index) > snapshot.position) return true;
      snapshot.Add(wire::SnapshotSegment::kEntriesFieldNumber, users_->Encoded(index));
      if (snapshot.segments.size() < 2) return true;
      snapshot.after = users_->Id(index);
      return snapshot.is_complete = false;
    });
  }
  if (snapshot.segments.empty()) {
    EndSnapshot();
    return std::nullopt;
  }
  std::string segment = std::move(snapshot.segments.front());
  snapshot.segments.pop_front();
  return segment;
}

void Table::Restore(uint64_t position, const wire::SnapshotSegment& segment) {
  position_ = history_start_ = position;
  if (segment.has_cluster()) cluster_ = segment.cluster();
  item_floor_ = std::max(item_floor_, segment.item_floor());
  for (const wire::Entry& entry : segment.entries()) {
    users_->Add(entry);
    Count(entry, 1);
  }
  for (const wire::RememberedRequest& request : segment.requests()) Remember(request);
  for (const wire::Departure& departure : segment.departures()) {
    departures_.emplace_hint(departures_.end(), departure.bucket(), departure.position());
  }
}

std::vector<wire::Entry> BucketsIn(const Table& table) {
  std::vector<wire::Entry> buckets;
  table.users().ForEachAfter("", [&](UserIndex index) {
    wire::Entry entry = table.At(index).value();
    if (!IsBucket(entry.user())) return false;
    buckets.push_back(std::move(entry));
    return true;
  });
  return buckets;
}

}  // namespace kith
