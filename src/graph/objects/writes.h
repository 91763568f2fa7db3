#pragma once

#include "graph/transaction.h"
#include "kith/v1/graph.pb.h"

namespace kith {

// Stores a changed object under its next version. InvalidArgument if it has grown over a limit.
Status SaveNextVersion(Transaction& transaction, v1::Object& object);

// The object that the request adds. Its item is 0 unless the request names one.
v1::Object ObjectOf(const v1::AddObjectRequest& call, int64_t now_millis);

// Clears what a caller may send in an object, and is not to be stored.
void KeepStoredParts(v1::Object& object);

// Whether the profile is still as it was when the directory made its user.
bool IsUntouchedProfile(const v1::Object& profile);

}  // namespace kith
