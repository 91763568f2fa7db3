// What a delivery of each kind does at its receiver, and at its sender once it has been answered.
// outbox.h sends them. docs/replication.md says why repeats and late copies are harmless.
#pragma once

#include "graph/transaction.h"

namespace kith {

// Whether it adds anything at the receiver, or asks for that.
bool AddsSomething(const wire::Delivery& delivery);
// Whether the shard knows every type that it names.
bool KnowsTypesOf(const Schema& schema, const wire::Delivery& delivery);

// At the receiver: whether the rows that would show the delivery to be an old one may have been
// swept since it was made. It must then not be received until its sender has renewed it.
bool MayBeOld(const Transaction& transaction, const wire::Delivery& delivery);

// At the sender, given the receiver's sweep. Since hearing of that, the sender must have confirmed
// that it is the master, so that the delivery is known to be the present one.
void Renew(const UserView& sender, uint64_t sweep, wire::Delivery& delivery);

struct Receipt {
  // After Unavailable, drop the transaction. Any other error is a refusal, which the transaction
  // records.
  Status answer;
  // If not 0, the answer waits for the receiver's own delivery of this number.
  uint64_t awaited = 0;
};

// At the receiver. A repeat of the sender's latest delivery changes nothing and gets the same
// answer.
Receipt Receive(Transaction& transaction, const wire::Delivery& delivery);

bool IsRefusal(const Status& answer);
// Whether the receiver's reply is its answer. After any other, the delivery is sent again.
bool IsAnswer(const wire::Delivery& delivery, const Status& reply);

// At the sender: erases the outbox row, and adds any release. After a refusal it removes the halves
// that the delivery's write added, unless a later write has set them again. After an error, drop
// the transaction and try later.
Status Close(Transaction& transaction, const wire::Delivery& delivery, const Status& answer);

}  // namespace kith
