// What every metadata store asks of a change, so that none accepts what another would refuse.
#pragma once

#include "cluster/meta_store.h"

namespace kith {

// The most puts and erased ranges in one change, which is what etcd allows a transaction by
// default.
inline constexpr size_t kMaxMetaChangeOperations = 128;

// InvalidArgument if `change` is too large, or writes a key twice.
Status ValidateChange(const MetaChange& change);

// The error of a commit whose token no longer leads.
inline Status LeadLost() { return FailedPrecondition("this manager no longer leads"); }

}  // namespace kith
