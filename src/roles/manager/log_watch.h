// Finds out whether the metadata store has lost records that the shards have seen.
#pragma once

#include <absl/container/btree_set.h>

#include "cluster/placement_log.h"
#include "net/messenger.h"

namespace kith {

// A manager that has just started cannot tell an old log from the true one, so it asks the shards.
class LogWatch {
 public:
  struct Hooks {
    // Runs when the log is found to have gone back, and is given the evidence.
    Callback<const Status&> on_lost;
    // Runs once every shard that is running has had a moment to object, and again whenever
    // is_vouched_for() may have changed.
    Task on_progress;
  };

  // The log must have been read. Neither hook may destroy this.
  LogWatch(Messenger& messenger, PlacementLog& log, Hooks hooks);

  // Whether the shards that are up have all agreed, or some have and the rest have had time to.
  bool is_vouched_for() const { return is_vouched_for_; }

  // Runs `done` with OK if the log has all that `mark` stands for. That may be inside the call.
  void Check(const wire::LogMark& mark, Callback<Status> done);
  // Call this when the shard's mark has passed a Check.
  void NoteAgreement(ShardId shard);

 private:
  void Ask();
  void OnAllAnswered();
  void Review();

  Executor& executor_;
  Messenger& messenger_;
  PlacementLog& log_;
  Hooks hooks_;
  absl::btree_set<ShardId> agreed_;
  Duration timeout_{};
  Instant first_agreed_at_{};
  bool has_asked_ = false;
  bool is_vouched_for_ = false;
  Lifetime lifetime_;
};

}  // namespace kith
