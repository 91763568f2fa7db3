// The master's side of one user's replication, as a state machine with no I/O: events come in as
// calls, and effects go out through a Host. docs/replication.md has the protocol and its terms.
#pragma once

#include <list>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include <absl/container/flat_hash_map.h>

#include "base/executor.h"
#include "base/status.h"
#include "replication/core/follower.h"
#include "replication/core/position.h"

namespace kith {

class Mastery;

// What all the masteries of one shard share.
struct MasteryLedger {
  // All masteries draw serials from one sequence, so that an answer to an earlier mastery is always
  // an old one.
  Serial last_serial = 0;
  size_t uncommitted_bytes = 0;
  // The same bytes, by the follower that each user's oldest step is waiting for.
  absl::flat_hash_map<ShardId, size_t> bytes_awaiting;
};

// A mastery's surroundings. No method may call back into the mastery.
class MasteryHost {
 public:
  enum class TurnTime { kSoon, kAfterPause };

  virtual ~MasteryHost() = default;

  virtual Instant Now() const = 0;
  // The session of the circuit to that shard; 0 if it has none.
  virtual uint64_t SessionWith(ShardId shard) const = 0;
  // Whether the shard counts as down. It begins a new session when it stops doing so.
  virtual bool IsDown(ShardId shard) const = 0;
  // No earlier master of the user holds a lease from this shard beyond this moment.
  virtual Instant EndOfEarlierLeases(const wire::Entry& entry) const = 0;
  virtual uint64_t LogPosition() const = 0;
  virtual uint32_t MinCopies() const = 0;

  // The rows of one write that has the effect of two.
  virtual std::string JoinRows(std::string_view earlier, std::string_view later) const = 0;

  virtual void Send(ShardId to, wire::Update update) = 0;
  // Asks for OnDurable(serial), once all that is now on the disk is synced.
  virtual void Sync(Mastery& mastery, Serial serial) = 0;
  // Asks for OnTimer.
  virtual void SetTimer(Mastery& mastery, Duration delay) = 0;
  // Asks for Check or SendSegment, whichever the follower then needs.
  virtual void RequestTurn(Mastery& mastery, Follower& follower, TurnTime time) = 0;
  // The follower's segment, if it has one unanswered, is no longer awaited.
  virtual void ReleaseSegment(Follower& follower) = 0;
  // The mastery has come to stage kYielding.
  virtual void OnYield(Mastery& mastery) = 0;
  // The follower has a write that only this shard can have committed, and this shard lacks it.
  virtual void OnLostWrites(Mastery& mastery, ShardId follower) = 0;
};

// Every event ends by checking the invariants, and aborts if one is broken.
class Mastery : public std::enable_shared_from_this<Mastery> {
 public:
  using Done = Callback<const Status&>;

  enum class Stage : uint8_t {
    // The master is making its term durable and its guards equal to itself. It takes no writes yet:
    // they would hide how far it had got.
    kTakingOver,
    // The master's copy is not the best, and the leader must name another master.
    kYielding,
    // Every guard has agreed, and no earlier master can be serving reads.
    kActive,
    kEnded,
  };

  // `standing` is that of the copy, which is whole. Until End, the copy changes only by the writes
  // given to Write. Call Start or Wake next.
  Mastery(MasteryHost& host, MasteryLedger& ledger, wire::Entry entry, const Standing& standing)
      : host_(host), ledger_(ledger), entry_(std::move(entry)), standing_(standing) {}

  // ---- Events. ----

  // `restarted`: the shard may have been the master in this term before.
  void Start(bool restarted);
  // Goes on from an earlier object, with the same entry, that was ended when CanRest was true. If a
  // follower's circuit has begun a session since, OnSession must come next.
  void Wake();
  // `entry` is a later one of the same term.
  void Reconfigure(wire::Entry entry);
  // Ends the mastery, and returns the callbacks that still wait, for the caller to fail.
  std::vector<Done> End();
  std::vector<Done> TakeWaiters();

  // Checks the followers that are kUnchecked. Call it before changing the copy, since one that is
  // checked now may still be in sync.
  void CheckUnchecked();
  // Where the next write takes the copy.
  Standing AfterNextWrite(bool changes_shared) const;
  // Replicates the next write, which the copy has. Light copies get `shared_rows`, unless that is
  // empty. If those are only counts, they may be held back, and joined with the next. The mastery
  // must be active.
  void Write(std::string rows, std::string shared_rows, bool are_only_counts, Done done);
  // `done` runs when all that the copy holds is committed, and every guard has agreed since now.
  void Confirm(Done done);
  // Asks the followers for a Vote on the rows in [from, to), and returns the serial of the votes.
  Serial Poll(const std::string& from, const std::string& to);
  // Has that follower's copy replaced.
  void Outvote(ShardId shard);
  // Sends a check to a follower that is kUnchecked.
  void Check(Follower& follower);
  // Sends the rows that fill the follower's gap, or the next of them. MaySendSegment must be true.
  void SendSegment(Follower& follower, wire::Update::Segment segment);

  void OnDurable(Serial serial);
  void OnTimer();
  void OnSession(ShardId peer);
  void OnAnswer(ShardId peer, const wire::Answer& answer);

  // Whether the guards, and all that are joining, hold every committed write and will hold all
  // later ones. With `pause`, it also holds off new writes briefly and waits for those in flight.
  bool PrepareForMove(bool pause);

  // ---- State. ----

  Stage stage() const { return stage_; }
  bool is_active() const { return stage_ == Stage::kActive; }
  bool is_paused(Instant now) const { return now < paused_until_; }
  // Whether the entry and the standing say all that there is to know, so that the object can be
  // ended, and another woken when there is something to do.
  bool CanRest() const;
  const wire::Entry& entry() const { return entry_; }
  std::span<const Follower> followers() const { return followers_; }
  Follower* Find(ShardId shard);
  size_t uncommitted_steps() const { return steps_.size(); }
  bool holds_counts() const { return held_counts_ != nullptr; }
  // While it is yielding: the guard with a better copy, if any has one.
  std::optional<ShardId> successor() const;
  // The position after the last committed write. The mastery must be active.
  Position CommittedPosition() const;
  // Whether the answer brings writes that this shard sent before it restarted, and did not keep.
  // Then, instead of OnAnswer, apply them to the copy and start a new mastery.
  bool MayTakeWritesFrom(ShardId peer, const wire::Answer& answer);
  // Whether the follower's snapshot may go on. Until every guard has agreed with this copy, it is
  // sent only to a guard that has less.
  bool MaySendSegment(const Follower& follower) const;

 private:
  // One message of the user's stream: a write, a check or a segment.
  struct Step {
    enum class Audience { kAll, kEager, kOne };

    Audience audience = Audience::kAll;
    ShardId only = 0;     // The recipient, if the audience is kOne.
    wire::Update update;  // As a whole copy gets it. The next two are for a light copy.
    Position light_position;
    std::string shared_rows;
    bool has_only_counts = false;
    size_t bytes = 0;
    std::vector<Done> waiters;

    Serial serial() const { return update.serial(); }
  };

  void FollowEntry();
  void Recheck(Follower& follower);
  void QueueCheck(Follower& follower);
  void OnMismatch(Follower& follower, const wire::Answer& answer);
  void Yield();

  Step& Append(Step::Audience audience);
  Step& AppendFor(const Follower& follower);
  void Advance();
  void SendToEager();
  void Send(Follower& follower, const Step& step);
  void TryToActivate();
  bool EarlierLeasesHaveEnded();
  bool CanCommit(const Step& step) const;
  void CommitOldest();
  void SendCommitted(Step& step);
  void SendToLight(const Step& step);
  void ReleaseCounts();

  void FinishEvent();
  void UpdateLedger();
  void CheckInvariants() const;

  Stage stage_ = Stage::kTakingOver;
  bool term_is_durable_ = false;
  std::vector<Follower> followers_;
  MasteryHost& host_;
  MasteryLedger& ledger_;
  wire::Entry entry_;
  Standing standing_;
  std::list<Step> steps_;  // The steps that are not committed, oldest first.
  size_t bytes_ = 0;
  // Committed writes that the light copies are yet to get, as one. No later step passes it.
  std::unique_ptr<Step> held_counts_;
  Instant next_counts_at_{};
  // This mastery's part of the ledger's counts.
  size_t ledger_bytes_ = 0;
  std::optional<ShardId> ledger_awaits_;

  Serial durable_ = 0;       // The steps up to this are on the master's disk.
  Serial released_ = 0;      // The steps up to this may be sent to eager followers.
  Serial entry_serial_ = 0;  // The entry is on the disk once this is.
  Serial committed_ = 0;
  Serial last_committed_write_ = 0;
  Serial last_committed_round_ = 0;  // The last step that every eager follower was to answer.
  Instant timer_due_{};              // Of the wait for earlier leases.
  Instant paused_until_{};
};

}  // namespace kith
