#pragma once

#include "graph/mutation.h"
#include "graph/purger.h"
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
    Purger& purger;
  };

  // `log_position` gives the latest position of the placement log that the shard has heard of.
  Writer(const Parts& parts, absl::AnyInvocable<uint64_t() const> log_position);

  void Write(Incoming incoming) { Write(std::move(incoming), nullptr); }
  void Deliver(const Incoming& incoming);

  // Whether no write is waiting to hear of its far ends. Such a write may still take effect, even
  // if its caller has given up.
  bool IsIdle() const { return asking_ == 0; }

 private:
  // `ends` is null until they have been asked for.
  void Write(Incoming incoming, const FarEnds* ends);
  // Whether Call.if_outbox_number allows the write. If not, it has replied to the call.
  bool CheckOutboxNumber(const Incoming& incoming, const Copy& copy) const;
  void AskFarEnds(Incoming incoming, wire::Gather gather);
  void Execute(const Incoming& incoming, Copy& copy, const FarEnds& ends,
               const std::string& outcome_key, uint64_t fingerprint);
  // The account that the delivery is charged to, or why its write should be tried again later.
  StatusOr<Outbox::Account> AdmitDelivery(const wire::Delivery& delivery,
                                          const FarEnds& ends) const;
  // Replies with `row` when it is committed, and its delivery, if any, has been made.
  void Answer(const Replier& replier, Copy& copy, Transaction& transaction, wire::RequestRow row,
              Outbox::Account account = {});

  const Executor& clock_;
  const LocalUsers& users_;
  Authority& authority_;
  RemoteCalls& remote_;
  Outbox& outbox_;
  Purger& purger_;
  const absl::AnyInvocable<uint64_t() const> log_position_;
  size_t asking_ = 0;
};

}  // namespace kith
