// The whole directory, as the placement log's records build it. Pure: every reader of the same log
// has the same table.
//
// One record can change every entry, by counting a shard as down. The table only notes such a
// *failover*, and applies it to each entry as that is read. Settle then rewrites the entries, a few
// at a time. So no call takes time in proportion to the users.
#pragma once

#include <cstdint>
#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <absl/container/btree_map.h>

#include "cluster/entry_store.h"
#include "cluster/log_mark.h"
#include "cluster/succession.h"

namespace kith {

// Format 2 adds disks that have lost writes, and lost users. Only what has those is written in it,
// so a cluster that has had neither can be upgraded one manager at a time.
inline constexpr uint32_t kFirstDirectoryFormat = 1;
inline constexpr uint32_t kDirectoryFormat = 2;

uint32_t FormatFor(const wire::Cluster& cluster,
                   const google::protobuf::RepeatedPtrField<wire::Entry>& entries);

class Table {
 public:
  struct Change {
    UserIndex index = 0;
    // The entry as it was last given in a Change. Empty if the user is new.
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
  // Whether it has all of the log that the mark stands for.
  bool Covers(const wire::LogMark& mark) const { return kith::Covers(cluster_, position_, mark); }
  uint64_t item_floor() const { return item_floor_; }

  // For the users' ids and indexes. Its entries lack the failovers that are not settled.
  const EntryStore& users() const { return *users_; }
  // Each returns nothing if there is no such user.
  std::optional<wire::Entry> At(UserIndex index) const;
  std::optional<wire::Entry> Find(std::string_view user) const;
  // Like Find, but as callers see the user: every user is absent while a load is open.
  std::optional<wire::Entry> FindVisible(std::string_view user) const {
    return IsLoadOpen(cluster()) ? std::nullopt : Find(user);
  }
  // RememberedRequest.created, if the request is remembered.
  std::optional<uint64_t> FindRequest(std::string_view key) const;
  // Entry.audience_floor of the id's holder or, if it has none, of the next. That is 0 or the
  // position of the last deletion under the id, or now and then of a later one under another.
  uint64_t AudienceFloor(std::string_view user) const;

  // These two are exact only while the table is settled.
  Tally TallyOf(ShardId shard) const;
  // Counts the users that have fewer than K guards.
  uint64_t degraded_users() const { return degraded_users_; }

  // The last entries of the users that were erased lately, oldest first. These and the EntryStore's
  // notes tell of every change after the position history_start().
  const std::deque<wire::Entry>& erasures() const { return erasures_; }
  uint64_t history_start() const { return history_start_; }

  // Applies the record at the next position, and appends the entries that it names to `changes`.
  void Apply(const wire::LogRecord& record, std::vector<Change>& changes);

  bool is_settled() const { return failovers_.empty(); }
  // Rewrites a few entries as the failovers have changed them, and appends those to `changes`.
  void Settle(std::vector<Change>& changes);

  // Begins to write the table as it is now, which is settled. It may change meanwhile.
  void BeginSnapshot(size_t segment_bytes);
  bool has_snapshot() const { return snapshot_ != nullptr; }
  // The next encoded SnapshotSegment. After the last it returns nothing, and ends the snapshot.
  std::optional<std::string> NextSegment();
  void EndSnapshot() { snapshot_.reset(); }
  // Reads a snapshot into a new table. Call it for each segment, in order.
  void Restore(uint64_t position, const wire::SnapshotSegment& segment);

 private:
  // Settle goes round and round the indexes. This counts its rounds, and then the next index.
  using Sweep = std::pair<uint64_t, UserIndex>;

  struct Failover {
    wire::Cluster cluster;    // Its version is the failover's position.
    HolderMask affected = 0;  // No entry without one of these shards changes.
    Sweep settled_at;
  };

  struct Snapshot {
    uint64_t position = 0;
    size_t segment_bytes = 0;
    std::string head;   // What every segment begins with.
    std::string after;  // The users up to this id have been written.
    // The requests that are yet to be written, counted from the table's first.
    uint64_t next_request = 0;
    uint64_t end_of_requests = 0;
    bool is_complete = false;
    std::deque<std::string> segments;  // The last may have room.

    void Add(int field, std::string_view message);
  };

  void NoteFailover();
  // Returns whether `entry` has changed.
  bool ApplyFailovers(wire::Entry& entry) const;
  void Put(wire::Entry entry, std::vector<Change>& changes);
  void Replace(const Change& change);
  void NoteDeparture(const Change& change);
  void Count(const wire::Entry& entry, int sign);
  void Remember(const wire::RememberedRequest& request);

  uint64_t position_ = 0;
  wire::Cluster cluster_;
  std::unique_ptr<EntryStore> users_ = std::make_unique<EntryStore>();
  std::deque<Failover> failovers_;
  Sweep sweep_;
  std::deque<wire::Entry> erasures_;
  uint64_t history_start_ = 0;
  uint64_t item_floor_ = 1;
  absl::btree_map<std::string, uint64_t, std::less<>> requests_;
  std::deque<wire::RememberedRequest> requests_by_age_;
  uint64_t expired_requests_ = 0;
  absl::btree_map<uint32_t, uint64_t> departures_;  // See wire::Departure.
  absl::btree_map<ShardId, Tally> tallies_;
  uint64_t degraded_users_ = 0;
  std::unique_ptr<Snapshot> snapshot_;
};

// The entries of the buckets that exist: see calls/buckets.h.
std::vector<wire::Entry> BucketsIn(const Table& table);

}  // namespace kith
