// An association with an inverse is two halves, one in the rows of each user. The user that orders
// the pair writes its own half, and sends the other in a delivery. These functions make deliveries,
// receive them, and undo those that are refused.
#pragma once

#include <string>

#include "graph/transaction.h"
#include "kith/internal/messages.pb.h"

namespace kith {

// The value of a half's row: a v1::Association that has only these fields.
std::string EncodeFields(const google::protobuf::Map<std::string, std::string>& fields);

wire::HalfChange& AddChange(wire::Delivery& delivery, const keys::Half& half);
bool AddsHalves(const wire::Delivery& delivery);

// At the receiver: whether the rows that would show the delivery to be an old one may have been
// swept since it was made. It must then not be received until its sender has renewed it.
bool MayBeOld(const Transaction& transaction, const wire::Delivery& delivery);

// At the sender, given the receiver's sweep. Since hearing of that, the sender must have confirmed
// that it is the master, so that the delivery is known to be the pair's present one.
void Renew(const UserView& sender, uint64_t sweep, wire::Delivery& delivery);

// At the receiver. An error is a refusal, which the transaction records: commit it either way. A
// repeat of the sender's latest delivery changes nothing and gets the same answer.
Status Receive(Transaction& transaction, const wire::Delivery& delivery);

// At the sender, after a refusal: removes the halves that the delivery's write added, unless a
// later write has set them again.
void Undo(Transaction& transaction, const wire::Delivery& delivery);

// Removes a half whose own end is dead, and has its twin removed. No later write can add either, so
// this needs no ordering, and either user may do it.
void RemoveWithTwin(Transaction& transaction, const keys::Half& half);

}  // namespace kith
