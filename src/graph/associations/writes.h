// What each write to an association does to the rows of the user that orders it, and what the
// other user does with the delivery. After an error from Apply, drop the transaction.
#pragma once

#include <optional>
#include <string>
#include <utility>

#include "graph/transaction.h"
#include "kith/internal/messages.pb.h"

namespace kith {

// What other users' masters said of a write's far ends, by user and item. Users that do not exist
// are absent.
using FarEnds = absl::btree_map<std::pair<std::string, uint64_t>, wire::GatherReply::Row>;

// What `owner` must ask before it can apply `request`. It has no users if there is nothing.
wire::Gather FarEndsOf(const v1::Request& request, const std::string& owner, const Schema& schema);

StatusOr<v1::AddAssociationResponse> Apply(Transaction& transaction,
                                           const v1::AddAssociationRequest& call,
                                           const FarEnds& ends);
StatusOr<v1::DeleteAssociationResponse> Apply(Transaction& transaction,
                                              const v1::DeleteAssociationRequest& call,
                                              const FarEnds& ends);
StatusOr<v1::ChangeAssociationTypeResponse> Apply(Transaction& transaction,
                                                  const v1::ChangeAssociationTypeRequest& call,
                                                  const FarEnds& ends);
StatusOr<v1::LoadAssociationsResponse> Apply(Transaction& transaction,
                                             const v1::LoadAssociationsRequest& call);

StatusOr<v1::LoadRecordsResponse> Apply(Transaction& transaction,
                                        const v1::LoadRecordsRequest& call);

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
