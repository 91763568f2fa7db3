// The whole directory, as the placement log's records build it. Pure: every reader of the same log
// has the same table.
#pragma once

#include <cstdint>
#include <deque>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <absl/container/btree_map.h>

#include "cluster/entry.h"
#include "cluster/log_mark.h"

namespace kith {

// Format 2 adds disks that have lost writes, and lost users. Only what has those is written in it,
// so a cluster that has had neither can be upgraded one manager at a time.
inline constexpr uint32_t kFirstDirectoryFormat = 1;
inline constexpr uint32_t kDirectoryFormat = 2;

uint32_t FormatFor(const wire::Cluster& cluster,
                   const google::protobuf::RepeatedPtrField<wire::Entry>& entries);

class Table {
 public:
  using Entries = absl::btree_map<std::string, wire::Entry, std::less<>>;

  struct Change {
    std::optional<wire::Entry> before;
    wire::Entry after;  // `erased` if the user is gone.
  };

  struct Tally {
    uint64_t masters = 0;
    uint64_t replicas = 0;
    uint64_t lost = 0;  // How many of those masters are lost users.
  };

  // The position of the last record applied; 0 for an empty log, when there is no cluster yet.
  uint64_t position() const { return position_; }
  const wire::Cluster& cluster() const { return cluster_; }
  const Entries& entries() const { return entries_; }
  // Whether it has all of the log that the mark stands for.
  bool Covers(const wire::LogMark& mark) const { return kith::Covers(cluster_, position_, mark); }
  uint64_t item_floor() const { return item_floor_; }

  // Returns the user's entry, or null. The entry lasts until the table changes.
  const wire::Entry* Find(std::string_view user) const;
  // Like Find, but as callers see the user: every user is absent while a load is open.
  const wire::Entry* FindVisible(std::string_view user) const {
    return IsLoadOpen(cluster()) ? nullptr : Find(user);
  }
  // RememberedRequest.created, if the request is remembered.
  std::optional<uint64_t> FindRequest(std::string_view key) const;
  // Entry.audience_floor of the id's holder or, if it has none, of the next. That is 0 or the
  // position of the last deletion under the id, or now and then of a later one under another.
  uint64_t AudienceFloor(std::string_view user) const;

  Tally TallyOf(ShardId shard) const;
  // Counts the users that have fewer than K guards.
  uint64_t degraded_users() const { return degraded_users_; }

  // Applies the record at the next position, and appends what it changed to `changes`.
  void Apply(const wire::LogRecord& record, std::vector<Change>& changes);

  // Returns the whole table as encoded SnapshotSegments of about `segment_bytes`.
  std::vector<std::string> Snapshot(size_t segment_bytes) const;
  // Reads a snapshot into a new table. Call it for each segment, in order.
  void Restore(uint64_t position, const wire::SnapshotSegment& segment);

 private:
  void Put(wire::Entry entry, std::vector<Change>& changes);
  void Count(const wire::Entry& entry, int sign);
  void Remember(const wire::RememberedRequest& request);

  uint64_t position_ = 0;
  wire::Cluster cluster_;
  Entries entries_;
  uint64_t item_floor_ = 1;
  absl::btree_map<std::string, uint64_t, std::less<>> requests_;
  std::deque<wire::RememberedRequest> requests_by_age_;
  absl::btree_map<uint32_t, uint64_t> departures_;  // See wire::Departure.
  absl::btree_map<ShardId, Tally> tallies_;
  uint64_t degraded_users_ = 0;
};

// What `entry` becomes when some of its shards are not live, or have lost writes: they leave the
// guards, and the first guard that is left takes over from such a master. If no up-to-date copy is
// live, they all stay listed until one returns. If none is left at all, the user is lost. Empty if
// nothing changes.
std::optional<wire::Entry> WithoutFailedShards(const wire::Entry& entry,
                                               const wire::Cluster& cluster);

// Marks the user as lost. Its guards become ordinary replicas.
void MarkLost(wire::Entry& entry);

// Gives `entry`, which replaces `before` at `position`, its version, epoch and term.
void Succeed(wire::Entry& entry, const wire::Entry& before, uint64_t position);

}  // namespace kith
