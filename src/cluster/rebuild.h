// Works out the directory from what the shards know, when the placement log is gone. Pure.
//
// Every shard keeps the last cluster that it saw, and the entry of each user that it has a copy of.
// The latest entry that any has is the one in force, since nobody can have acted on a later one.
#pragma once

#include <string>
#include <vector>

#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>

#include "cluster/table.h"
#include "kith/internal/messages.pb.h"

namespace kith {

class Rebuild {
 public:
  // Pages may come more than once, but a shard's last comes after all its others.
  void Add(const wire::Testimony& page, const wire::LogMark& mark);
  // The rebuild goes on without the shard, and removes it.
  void GiveUp(ShardId shard) { given_up_.insert(shard); }

  // The latest cluster that any shard has shown. Its version is 0 until one has.
  const wire::Cluster& cluster() const { return cluster_; }
  bool HasHeard(ShardId shard) const { return log_positions_.contains(shard); }
  // The shards of that cluster that have yet to give their last page.
  std::vector<ShardId> Awaited() const;
  bool IsComplete() const { return cluster_.version() != 0 && Awaited().empty(); }

  // Requires IsComplete. Returns the directory, at a position beyond any that the lost log or
  // `last_position` can have reached.
  Table Finish(uint64_t last_position, uint64_t random_bits, int64_t now_millis) const;

 private:
  struct User {
    wire::Entry latest;
    ShardList known_to;
  };

  bool WasDeleted(const User& user) const;

  wire::Cluster cluster_;
  absl::btree_map<std::string, User> users_;
  // How far each shard has followed the log. Only those that have given their last page are here.
  absl::btree_map<ShardId, uint64_t> log_positions_;
  absl::btree_set<ShardId> given_up_;
  uint64_t highest_position_ = 0;
  uint64_t item_floor_ = 0;
};

}  // namespace kith
