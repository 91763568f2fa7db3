// Compares the copies of a shard's users in the background, a stretch of rows at a time. A copy is
// replaced only if most copies agree against it.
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
  void Begin(Copy& copy);
  void Conclude();
  bool HasNewVoters(const Copy& copy) const;
  void NoteDispute(const Copy& copy, const Ballot& ballot);
  void Replace(Copy& copy, ShardId outvoted);

  ReplicationContext& context_;
  Primary& primary_;
  Hooks hooks_;
  std::optional<Poll> poll_;
  // The copy being read, the key to go on from, and whether all its copies have agreed so far.
  CopyIndex index_ = 0;
  std::string user_;
  std::string from_;
  bool all_agreed_ = true;
  std::array<Instant, 2> last_idle_checks_{};  // Oldest first.
  Instant not_before_{};
  absl::btree_map<std::string, Dispute> disputes_;
  uint64_t replaced_ = 0;
  std::string last_replacement_;
  std::optional<Ticker> ticker_;
};

}  // namespace kith
