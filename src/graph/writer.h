#pragma once

#include "graph/expirer.h"
#include "graph/labels/reservations.h"
#include "graph/remote_calls.h"

namespace kith {

// Serves writes and deliveries at a user's master. Every outcome is stored under its request id in
// the same batch as the data, and nothing is answered until it is committed.
class Writer {
 public:
  struct Parts {
    const Executor& clock;
    const LocalUsers& users;
    Authority& authority;
    RemoteCalls& remote;
    Outbox& outbox;
    Expirer& expirer;
  };

  // `log_position` gives the latest position of the placement log that the shard has heard of.
  Writer(const Parts& parts, absl::AnyInvocable<uint64_t() const> log_position);

  void Write(Incoming incoming) { Write(std::move(incoming), {}); }
  void Deliver(const Incoming& incoming);

  // Whether no write is waiting to hear of its far ends or names. Such a write may still take
  // effect, even if its caller has given up.
  bool IsIdle() const { return asking_ == 0; }

 private:
  // What a write has learnt from other users so far.
  struct Groundwork {
    std::shared_ptr<const FarEnds> ends;  // Null until they have been asked for.
    Claims claims;
  };

  void Write(Incoming incoming, Groundwork groundwork);
  // The copy that the call may write now. If it returns null, it has replied to the call.
  Copy* Admit(const Incoming& incoming);
  // Whether Call.if_outbox_number allows the write. If not, it has replied to the call.
  bool CheckOutboxNumber(const Incoming& incoming, const Copy& copy) const;
  void AskFarEnds(Incoming incoming, wire::Gather gather);
  // Makes the buckets, and has the write tried again.
  void AddBuckets(Incoming incoming, const std::vector<std::string>& buckets);
  void Reserve(Incoming incoming, Copy& copy, Groundwork groundwork);
  void Execute(const Incoming& incoming, Copy& copy, Groundwork groundwork,
               const std::string& outcome_key, uint64_t fingerprint);
  // Why the transaction's write should be tried again later, if it should.
  Status AdmitDeliveries(const Transaction& transaction, const FarEnds& ends) const;
  // Runs `done` once the transaction is committed, and the deliveries from `first` to `last` made.
  void Commit(Copy& copy, Transaction& transaction, uint64_t first, uint64_t last,
              const FarEnds& ends, Outbox::Outcome done);
  // Replies with `row` when it is committed, and its deliveries have been made.
  void Answer(const Replier& replier, Copy& copy, Transaction& transaction, wire::RequestRow row,
              const FarEnds& ends);

  const Executor& clock_;
  const LocalUsers& users_;
  Authority& authority_;
  RemoteCalls& remote_;
  Outbox& outbox_;
  Expirer& expirer_;
  const absl::AnyInvocable<uint64_t() const> log_position_;
  size_t asking_ = 0;
};

}  // namespace kith
