// What every metadata store asks of a change, so that none accepts what another would refuse.
#pragma once

#include "cluster/meta_store.h"

namespace kith {

// Puts and ranges together: the default size of an etcd transaction.
inline constexpr size_t kMaxMetaChangeOperations = 128;

// InvalidArgument if `change` is too large, or writes a key twice.
Status ValidateChange(const MetaChange& change);

// The error of a commit whose token no longer leads.
inline Status LeadLost() { return FailedPrecondition("this manager no longer leads"); }

}  // namespace kith
