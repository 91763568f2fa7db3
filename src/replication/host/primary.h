// Hosts the masteries of one shard: gives them the disk, the circuits and the clock, and admits
// calls against the shard's bounds.
#pragma once

#include <deque>
#include <string>

#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include "replication/host/catch_up_queue.h"
#include "replication/host/context.h"
#include "replication/host/lent_leases.h"

namespace kith {

// A `copy` passed here is mastered, unless it is being started. Every error is one to try again
// after, perhaps at another shard.
//
// A mastery with nothing to do *rests*: its object is destroyed, and made again when it is needed.
// It rests through new sessions too. Its followers are then checked as it wakes, or by RollCalls.
class Primary final : private MasteryHost {
 public:
  using Done = Mastery::Done;

  struct Hooks {
    // Sends an item to the leader, or drops it.
    Callback<wire::Item> tell_leader;
    // Called with the evidence that this shard's disk has lost writes.
    Callback<std::string> on_lost_writes;
  };

  Primary(ReplicationContext& context, size_t segment_bytes, Hooks hooks);

  // `restarted`: the shard may have been the master in this term before.
  void Start(Copy& copy, bool restarted);
  // As Start after a restart, but the mastery takes over only once it is woken.
  static void StartDormant(Copy& copy);
  // Ends the copy's mastery, and fails the calls that wait for it.
  void Stop(Copy& copy);

  // Wakes the mastery if it rests. The result lasts until the next Tick or Stop.
  Mastery& MasteryOf(const Copy& copy);

  size_t awake_count() const { return awake_.size(); }

  Era era() const { return era_; }
  // For a mastery that rests: whether it has checked that follower in their latest session.
  bool IsChecked(const Copy& copy, ShardId follower) const;
  // Every follower that has a session has been found in sync, in this era.
  void MarkChecked(Copy& copy) const;

  // This shard has stopped following `master` for the user, and so renews its lease no more.
  // `session` is Copy::confirmed_session, if that is known.
  void NoteDeposed(const std::string& user, ShardId master, uint32_t session = 0);
  // Asks the leader for the copy's entry, if a failover may have changed it.
  void Inquire(const Copy& copy);
  // The same for every mastery that is awake, and needs a follower that counts as down.
  void InquireForAwake();

  // Whether Confirm, or Write, may be called now. Asking to write hurries a master that is still
  // taking over.
  Status AdmitConfirmation(const Copy& copy);
  Status AdmitWrite(const Copy& copy);

  // Applies a RowBatch here at once. `done` gets OK when it is committed: durable at the master and
  // every guard. After an error it may yet be. If the disk fails at once, it runs inside the call.
  void Write(Copy& copy, std::string rows, Done done);

  // `done` gets OK when all that the copy holds now is committed, and every guard has agreed since
  // this call that this shard is the master.
  void Confirm(Copy& copy, Done done) { MasteryOf(copy).Confirm(std::move(done)); }

  // Whether no other shard can have acknowledged a write that this copy lacks.
  bool HasLease(const Copy& copy, Instant now) const;

  // A mastery with something in flight, or with a follower on a live shard that is not in sync.
  // Null if there is none.
  const Mastery* FindBusy() const;

  // Whether some master has long been asking in vain for another to take over.
  bool HasStuckHandover() const;

  void OnSession(ShardId peer);
  void OnCircuitProgress() { catch_up_.Wake(); }
  void CountWaiting(wire::CheckReadyReply& counts) const { catch_up_.CountWaiting(counts); }
  void Tick();
  void Report(Metrics& metrics) const;

 private:
  Instant Now() const override { return context_.executor.Now(); }
  uint64_t SessionWith(ShardId shard) const override;
  bool IsDown(ShardId shard) const override { return !IsLive(context_.cluster, shard); }
  Instant EndOfEarlierLeases(const wire::Entry& entry) const override {
    return lent_leases_.EndOf(entry.user());
  }
  uint64_t LogPosition() const override { return context_.log_position; }
  uint32_t MinCopies() const override { return context_.cluster.settings().min_copies(); }
  std::string JoinRows(std::string_view earlier, std::string_view later) const override {
    return JoinBatches(earlier, later);
  }
  void Send(ShardId to, wire::Update update) override;
  void Sync(Mastery& mastery, Serial serial) override;
  void SetTimer(Mastery& mastery, Duration delay) override;
  void RequestTurn(Mastery& mastery, Follower& follower, TurnTime time) override;
  void ReleaseSegment(Follower& follower) override { catch_up_.ReleaseSegment(follower); }
  void OnYield(Mastery& mastery) override;
  void OnLostWrites(Mastery& mastery, ShardId follower) override;

  // `room` is what this kind of call may use beyond the bounds for writes.
  Status AdmitBytes(const Mastery& mastery, size_t room) const;
  Mastery& MakeMastery(const Copy& copy);
  void ForEachAwake(absl::FunctionRef<void(const Copy&, Mastery&)> visit);
  void LetIdleMasteriesRest();
  // The next rows that the follower needs. Nothing if the shard lacks some of their types.
  std::optional<wire::Update::Segment> ReadSegment(const Copy& copy, const Follower& follower);
  size_t SendSegment(Mastery& mastery, Follower& follower);
  void AskForHandover(const Mastery& mastery);
  void Fail(std::vector<Done> waiters, const Status& status);

  ReplicationContext& context_;
  const size_t segment_bytes_;
  Hooks hooks_;
  MasteryLedger ledger_;
  absl::flat_hash_map<CopyIndex, std::shared_ptr<Mastery>> awake_;
  // The same masteries, and some that have ended, in the order in which they are looked at.
  std::deque<std::pair<CopyIndex, std::weak_ptr<Mastery>>> round_;
  size_t left_in_round_ = 0;
  Era era_ = 1;
  absl::flat_hash_map<ShardId, Era> latest_sessions_;  // The era that each shard's began.
  LentLeases lent_leases_;
  absl::flat_hash_set<CopyIndex> inquired_;  // Since the last Tick.
  uint64_t snapshots_ = 0;
  uint64_t journal_catch_ups_ = 0;
  absl::btree_set<std::string> yielding_;
  Instant yielding_since_{};
  bool disk_failure_handled_ = false;
  CatchUpQueue catch_up_;
  QueuedJob rest_;
  Lifetime lifetime_;
};

}  // namespace kith
