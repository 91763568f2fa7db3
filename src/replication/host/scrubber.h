// Compares the copies of a shard's users in the background, a stretch of rows at a time. A copy is
// replaced only if most copies agree against it. It speeds up as far as it must to cover the shard
// within a day, and keeps its place on the disk.
#pragma once

#include <array>
#include <optional>
#include <string>

#include <absl/container/btree_map.h>

#include "base/metrics.h"
#include "replication/core/ballot.h"
#include "replication/host/primary.h"

namespace kith {

class Scrubber {
 public:
  struct Hooks {
    // This shard's own copy, of a user that it masters, has been outvoted.
    Callback<Copy&> on_outvoted;
    // findings() has changed.
    Task on_findings;
  };

  // With a `period` of 0 it does nothing.
  Scrubber(ReplicationContext& context, Primary& primary, Duration period, Hooks hooks);

  // Call this once the copies have been read from the disk.
  void Start();
  void OnVote(ShardId voter, const wire::Vote& vote);
  // The shard no longer masters the user.
  void Forget(const std::string& user);
  // Call this whenever the shard is asked whether it is idle. The scrub pauses for a caller that is
  // waiting for that: its polls involve other shards too, and many are seldom all between polls.
  void OnIdleCheck(bool is_idle);

  wire::ScrubFindings findings() const;
  void Report(Metrics& metrics) const;

 private:
  struct Poll {
    std::string user;
    uint64_t version = 0;
    Serial serial = 0;
    Instant deadline{};
    bool is_last_stretch = false;
    Ballot on_shared;
    Ballot on_private;  // Only whole copies vote on these rows.
  };

  struct Dispute {
    std::string text;
    ShardList holders;  // The shards that held the user when the dispute arose.
  };

  void Tick();
  bool IsBehindSchedule() const;
  // Moves to the next user. False if that has begun a new round.
  bool Advance();
  void BeginNext();
  void Begin(Copy& copy);
  void Conclude();
  bool HasNewVoters(const Copy& copy) const;
  void NoteDispute(const Copy& copy, const Ballot& ballot);
  void Replace(Copy& copy, ShardId outvoted);

  ReplicationContext& context_;
  Primary& primary_;
  Hooks hooks_;
  std::optional<Poll> poll_;
  const Duration period_;
  wire::ScrubPlace place_;
  Instant saved_at_{};
  bool all_agreed_ = true;  // So far, for the user that is being read.
  uint64_t stretches_ = 0;
  std::array<Instant, 2> last_idle_checks_{};  // Oldest first.
  Instant not_before_{};
  absl::btree_map<std::string, Dispute> disputes_;
  uint64_t replaced_ = 0;
  std::string last_replacement_;
  QueuedJob next_;
  std::optional<Ticker> ticker_;
};

}  // namespace kith
