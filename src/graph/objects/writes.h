// What each write to an object does to its owner's rows. After an error, drop the transaction.
#pragma once

#include "graph/transaction.h"
#include "kith/v1/admin.pb.h"
#include "kith/v1/graph.pb.h"

namespace kith {

// The second step of AddUser, after the directory has the user: the profile's first fields.
StatusOr<v1::AddUserResponse> Apply(Transaction& transaction, const v1::AddUserRequest& call);

StatusOr<v1::AddObjectResponse> Apply(Transaction& transaction, const v1::AddObjectRequest& call);
StatusOr<v1::UpdateObjectResponse> Apply(Transaction& transaction,
                                         const v1::UpdateObjectRequest& call);
StatusOr<v1::IncrementFieldResponse> Apply(Transaction& transaction,
                                           const v1::IncrementFieldRequest& call);
StatusOr<v1::DeleteObjectResponse> Apply(Transaction& transaction,
                                         const v1::DeleteObjectRequest& call);
StatusOr<v1::RestoreObjectResponse> Apply(Transaction& transaction,
                                          const v1::RestoreObjectRequest& call);

}  // namespace kith
