// What one reading of the directory and of every shard's disk shows. Pure.
#pragma once

#include <string>
#include <tuple>
#include <vector>

#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>

#include "base/position.h"
#include "calls/states.h"
#include "cluster/entry.h"
#include "kith/internal/messages.pb.h"

namespace kith {

struct Finding {
  ProblemKind kind = ProblemKind::kUnknown;
  std::string user;
  ShardId shard = 0;
  // Names versions and positions, so that the same finding twice means that nothing has moved.
  std::string detail;

  auto operator<=>(const Finding&) const = default;
};

class Findings {
 public:
  Findings();

  void AddEntry(const wire::Entry& entry);
  void AddPage(ShardId shard, const wire::AuditReply& page);
  void AddUnreachable(ShardId shard);

  // Call this after all has been added. Locality and the number of guards are held against a
  // cluster only if it had `settled`.
  absl::btree_set<Finding> Conclude(const wire::Cluster& cluster, bool settled) const;

  // Buckets with a half that has no twin. Ask the next reading to describe theirs.
  std::vector<uint32_t> SuspectBuckets() const;

  uint64_t users() const { return users_; }
  uint64_t copies() const { return copies_; }
  uint64_t associations() const { return associations_; }

 private:
  struct Sum {
    bool AgreesWith(const Sum& master) const;

    ShardId shard = 0;
    Standing standing;
    uint64_t shared_checksum = 0;
    uint64_t private_checksum = 0;
    bool changed = false;
    bool catching_up = false;
  };

  struct User {
    ShardList holders;  // The shards that the entry lists, with the master and the guards first.
    size_t guards = 0;
    uint64_t version = 0;
    std::vector<Sum> sums;
  };

  void CompareCopies(const std::string& id, const User& user,
                     absl::btree_set<Finding>& findings) const;

  absl::btree_map<std::string, User> by_user_;
  absl::btree_set<Finding> reported_;
  absl::btree_set<Finding> not_local_;
  absl::btree_set<ShardId> unreachable_;
  std::vector<uint64_t> buckets_;
  absl::btree_map<uint64_t, Finding> unpaired_;
  uint64_t users_ = 0;
  uint64_t copies_ = 0;
  uint64_t associations_ = 0;
};

}  // namespace kith
