#pragma once

#include <set>
#include <string>
#include <vector>

#include <absl/container/flat_hash_map.h>

#include "calls/checker.h"
#include "ops/backup/backup_files.h"
#include "placement/plan.h"

namespace kith::ops {

// The users, objects and local edges that a backup holds, in memory, without their fields.
class Census {
 public:
  // Reads the backup twice. InvalidArgument, naming the user, for a page that no cluster would
  // take.
  static StatusOr<Census> Take(Observer& observer, const BackupReader& backup);

  // Whether an association of the backup is to be restored. An end may have been deleted, or made,
  // between the readings of the two users. As in a cluster, an association without an inverse
  // outlasts its far end. A name that changed hands meanwhile stays with the later owner.
  bool IsWhole(const v1::Association& half) const;

  // Places users(), numbered by their order there.
  StatusOr<placement::Plan> Plan(const placement::Options& options) const;

  const Schema& schema() const { return schema_; }
  // They end with the buckets that are needed.
  const std::vector<std::string>& users() const { return users_; }
  // The highest of the item counters that are at most kMaxSharedItem.
  uint64_t highest_counter() const { return highest_counter_; }
  // What a restore will write.
  BackupCounts counts() const {
    return {numbers_.size(), items_.size() - numbers_.size(), associations_};
  }

 private:
  explicit Census(const v1::Schema& schema) : schema_(schema) {}

  void NoteCounter(uint64_t next_item);
  Status CountPage(wire::BackupPage& page);
  void CountEdge(const v1::Association& half);
  void CountLabel(const v1::Association& half);
  bool Holds(const v1::ObjectId& id) const;

  Schema schema_;
  std::vector<std::string> users_;
  absl::flat_hash_map<std::string, uint32_t> numbers_;
  // Each user's item numbers in turn, ascending, and where they start.
  std::vector<uint64_t> items_;
  std::vector<size_t> first_items_;
  std::vector<placement::Edge> mutual_;
  std::vector<placement::Edge> one_way_;
  struct Claim {
    int64_t time = 0;
    uint32_t user = 0;
    uint64_t item = 0;
  };
  // The latest for each name, by its bucket's item.
  absl::flat_hash_map<uint64_t, Claim> claims_;
  std::set<std::string> buckets_;
  uint64_t associations_ = 0;
  uint64_t highest_counter_ = 0;
};

}  // namespace kith::ops
