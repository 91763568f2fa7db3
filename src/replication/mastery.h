// What a master keeps about one user's stream. But for `purged`, it is Primary's and Feeder's.
#pragma once

#include <list>
#include <optional>
#include <string>
#include <vector>

#include "kith/internal/messages.pb.h"
#include "replication/copies.h"

namespace kith {

// Any copy but the master's.
struct Follower {
  enum class Phase {
    kUnchecked,  // Nothing is known, and nothing is sent.
    kChecking,   // A Check has been queued, at serial `since`.
    kCopying,    // It needs a snapshot, or the rest of one.
    kInSync,
  };

  ShardId shard = 0;
  Phase phase = Phase::kUnchecked;
  // A guard, or joining: it is sent steps before they are committed, and answers them.
  bool eager = false;
  // No step commits without its answer.
  bool required = false;
  bool queued = false;  // With the Feeder.
  uint64_t session = 0;

  // Serials.
  uint64_t since = 0;  // Answers to earlier steps are ignored.
  uint64_t sent = 0;
  uint64_t acknowledged = 0;
  uint64_t chunk = 0;  // Of the one chunk that is unanswered, or 0.

  size_t chunk_bytes = 0;
  std::string resume_from;
};

struct Step {
  enum class Audience { kAll, kEager, kOne };

  Audience audience = Audience::kAll;
  ShardId only = 0;  // For kOne.
  wire::Update update;
  size_t bytes = 0;
  std::vector<Callback<const Status&>> waiters;
};

struct Mastery {
  Copy* copy = nullptr;  // Null once it has ended.
  std::vector<Follower> followers;
  std::list<Step> uncommitted;

  // Serials.
  uint64_t durable = 0;  // Steps up to this are on the master's disk.
  uint64_t committed = 0;
  uint64_t last_committed_write = 0;

  bool term_is_durable = false;
  // Every guard has been made equal to this copy, and no earlier master can be serving reads.
  bool active = false;
  std::optional<Instant> earlier_leases_end;
  Instant paused_until{};
  // For ShardContext::MayBeErased: worked out once, since it walks over all that was removed.
  std::optional<bool> purged;

  Follower* Find(ShardId shard) {
    const auto found = std::ranges::find(followers, shard, &Follower::shard);
    return found == followers.end() ? nullptr : &*found;
  }
};

}  // namespace kith
