#pragma once

#include <string>

#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>

#include "base/run_queue.h"
#include "graph/outbox.h"

namespace kith {

// Erases what has expired of the users that a shard masters. Reads do not wait for that, since they
// have veils. Each end of an association erases its own half.
class Expirer {
 public:
  Expirer(Executor& executor, const LocalUsers& users, Primary& primary, Outbox& outbox);

  // The user may have something that expires at this time. INT64_MAX means nothing.
  void Watch(const std::string& user, int64_t expires);
  void Stop(const std::string& user);
  void Tick();

  // Call this before a write, which must find nothing that has expired. The primary must admit
  // writes, and does afterwards unless there is an error. The write should then be tried again.
  Status CatchUp(Copy& copy);

  // Whether all that had expired at the last tick has been looked at.
  bool IsIdle() const { return !IsAnyDue(last_tick_millis_); }

 private:
  bool IsAnyDue(int64_t now_millis) const {
    return !by_time_.empty() && by_time_.begin()->first <= now_millis;
  }
  void TakeTurn();
  // Commits one write, if any is needed. Returns when the next of the user's rows expires.
  StatusOr<int64_t> EraseSome(Copy& copy);

  Executor& executor_;
  const LocalUsers& users_;
  Primary& primary_;
  Outbox& outbox_;
  // One entry each for a user that is watched. Nothing of that user expires sooner.
  absl::flat_hash_map<std::string, int64_t> by_user_;
  absl::btree_set<std::pair<int64_t, std::string>> by_time_;
  int64_t last_tick_millis_ = 0;
  QueuedJob turn_;
};

}  // namespace kith
