// The master's side of replication, for all the users that a shard masters. docs/replication.md has
// the protocol and why it is safe.
#pragma once

#include <string>

#include "replication/context.h"
#include "replication/feeder.h"

namespace kith {

// A `copy` passed here has a mastery, unless it is being started. Every error is one to try again
// after, perhaps at another shard.
class Primary {
 public:
  using Done = Callback<const Status&>;

  Primary(ReplicationContext& context, size_t chunk_bytes);

  // `restarted`: the shard may have been the master in this term before.
  void Start(Copy& copy, bool restarted);
  // The copy has a later entry of the same term.
  void Reconfigure(Copy& copy);
  // Fails whatever waits.
  void Stop(Copy& copy);

  // Whether Confirm, or Write, may be called now.
  Status AdmitConfirmation(const Copy& copy) const;
  Status AdmitWrite(const Copy& copy) const;

  // Applies a RowBatch here at once. `done` gets OK when it is committed: durable at the master and
  // every guard. After an error it may yet be. If the disk fails at once, it runs inside the call.
  void Write(Copy& copy, std::string rows, Done done);

  // `done` gets OK when all that the copy holds now is committed, and every guard has agreed since
  // this call that this shard is the master.
  void Confirm(Copy& copy, Done done);

  // Whether no other shard can have acknowledged a write that this copy lacks.
  bool HasLease(const Copy& copy, Instant now) const;

  // Whether the guards, and all that are joining, hold every committed write and will hold all
  // later ones. With `pause`, it also holds off new writes briefly and waits for those in flight.
  bool IsReady(Copy& copy, bool pause);

  // Has the followers compare a stretch of rows with the master's. Returns where the next starts,
  // or nothing after the last.
  std::string Scrub(Copy& copy, const std::string& from);

  // Whether every follower on a live shard is in sync, and nothing is in flight.
  bool IsIdle(const Copy& copy) const;

  void OnSession(ShardId peer);
  void OnAnswer(ShardId peer, const wire::Answer& answer);
  void OnLinkProgress() { feeder_.Wake(); }
  void CountWaiting(wire::CheckReadyReply& counts) const { feeder_.CountWaiting(counts); }
  void Tick();

 private:
  void Recheck(Mastery& mastery, Follower& follower);
  void CheckUnchecked(Mastery& mastery);
  void Check(Mastery& mastery, Follower& follower);
  size_t SendChunk(Mastery& mastery, Follower& follower);
  // The step is taken once all that is now on the disk is durable.
  Step& Append(Mastery& mastery, Step::Audience audience, Position position);
  void Advance(Mastery& mastery);
  bool Activate(Mastery& mastery);
  bool CanCommit(const Mastery& mastery, const Step& step) const;
  void Send(Follower& follower, const Step& step);
  void FailWaiters(Mastery& mastery, const Status& status);

  ReplicationContext& context_;
  const size_t chunk_bytes_;
  // Shared by all users, so that an answer to an earlier mastery is always an old one.
  uint64_t last_serial_ = 0;
  size_t uncommitted_bytes_ = 0;
  bool disk_failure_handled_ = false;
  Feeder feeder_;
  Lifetime lifetime_;
};

}  // namespace kith
