// An association with an inverse is two halves, one in the rows of each user. The user that orders
// the pair writes its own half, and sends the other in a delivery. These functions are what all
// writers and receivers of halves have in common.
#pragma once

#include <string>

#include "graph/transaction.h"
#include "kith/internal/messages.pb.h"

namespace kith {

// The value of a half's row: a v1::Association that has only these.
std::string EncodeFields(const google::protobuf::Map<std::string, std::string>& fields,
                         int64_t expires);

// `half` is the receiver's.
wire::HalfChange& AddChange(wire::Delivery& delivery, const keys::Half& half);
keys::Half HalfAtReceiver(const wire::Delivery& delivery, const wire::HalfChange& change);

// Orders the deliveries from one user.
template <typename Stamped>
std::pair<uint64_t, uint64_t> OrderOf(const Stamped& stamp) {
  return {stamp.created(), stamp.number()};
}

wire::SenderRow LastFrom(const Transaction& transaction, std::string_view sender);

// Erases a half for another reason than a delivery. Its stamp goes on keeping older deliveries out.
void EraseOwnHalf(Transaction& transaction, const keys::Half& half);
// Erases a half whose twin has been removed, and any object that it tied to the other end.
Status EraseTwin(Transaction& transaction, const keys::Half& half);

// Removes a half whose own end is dead, and has its twin removed. No later write can add either, so
// this needs no ordering, and either user may do it.
Status RemoveWithTwin(Transaction& transaction, const keys::Half& half);

// Call this after adding a half. It erases the oldest of a list that keeps only its newest.
void KeepNewestHalves(Transaction& transaction, const keys::Half& half);

// Of the associations that the user has between the ends of `half`, one that excludes it.
const AssociationType* FindExcluder(const Transaction& transaction, const keys::Half& half);

}  // namespace kith
