// Hosts the masteries of one shard: gives them the disk, the circuits and the clock, and admits
// calls against the shard's bounds.
#pragma once

#include <string>

#include <absl/container/btree_set.h>

#include "replication/host/catch_up_queue.h"
#include "replication/host/context.h"

namespace kith {

// A `copy` passed here has a mastery, unless it is being started. Every error is one to try again
// after, perhaps at another shard.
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
  // Ends the copy's mastery, and fails the calls that wait for it.
  void Stop(Copy& copy);

  // Whether Confirm, or Write, may be called now. Asking to write hurries a master that is still
  // taking over.
  Status AdmitConfirmation(const Copy& copy) const;
  Status AdmitWrite(const Copy& copy) const;

  // Applies a RowBatch here at once. `done` gets OK when it is committed: durable at the master and
  // every guard. After an error it may yet be. If the disk fails at once, it runs inside the call.
  void Write(Copy& copy, std::string rows, Done done);

  // `done` gets OK when all that the copy holds now is committed, and every guard has agreed since
  // this call that this shard is the master.
  void Confirm(Copy& copy, Done done) { copy.mastery->Confirm(std::move(done)); }

  // Whether no other shard can have acknowledged a write that this copy lacks.
  bool HasLease(const Copy& copy, Instant now) const;

  // Whether every follower on a live shard is in sync, and nothing is in flight.
  bool IsIdle(const Copy& copy) const;

  // Whether some master has long been asking in vain for another to take over.
  bool HasStuckHandover() const;

  void OnSession(ShardId peer);
  void OnAnswer(ShardId peer, const wire::Answer& answer);
  void OnCircuitProgress() { catch_up_.Wake(); }
  void CountWaiting(wire::CheckReadyReply& counts) const { catch_up_.CountWaiting(counts); }
  void Tick();

 private:
  Instant Now() const override { return context_.executor.Now(); }
  uint64_t SessionWith(ShardId shard) const override;
  uint64_t LogPosition() const override { return context_.log_position; }
  uint32_t MinCopies() const override { return context_.cluster.settings().min_copies(); }
  void Send(ShardId to, const wire::Update& update, bool wants_answer) override;
  void Sync(Mastery& mastery, Serial serial) override;
  void SetTimer(Mastery& mastery, Duration delay) override;
  void RequestTurn(Mastery& mastery, Follower& follower, TurnTime time) override;
  void ReleaseSegment(Follower& follower) override { catch_up_.ReleaseSegment(follower); }
  void OnYield(Mastery& mastery) override;
  void OnLostWrites(Mastery& mastery, ShardId follower) override;

  // `room` is what this kind of call may use beyond the bounds for writes.
  Status AdmitBytes(const Mastery& mastery, size_t room) const;
  size_t SendSegment(Mastery& mastery, Follower& follower);
  void AskForHandover(const Mastery& mastery);
  void Fail(std::vector<Done> waiters, const Status& status);

  ReplicationContext& context_;
  const size_t segment_bytes_;
  Hooks hooks_;
  MasteryLedger ledger_;
  absl::btree_set<std::string> yielding_;
  Instant yielding_since_{};
  bool disk_failure_handled_ = false;
  CatchUpQueue catch_up_;
  Lifetime lifetime_;
};

}  // namespace kith
