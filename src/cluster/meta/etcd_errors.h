// What etcd's errors mean. Its codes do not tell them apart, so this goes by their words.
#pragma once

#include <string_view>

#include "base/status.h"

namespace kith {

enum class EtcdFault {
  kSilent,    // The member is away or has no leader. The request may have taken effect.
  kBusy,      // The member did nothing, and another may serve.
  kNoToken,   // Nothing was done, for want of a valid token.
  kNoLogins,  // The answer to a login when etcd has authentication turned off.
  kBadLogin,
  kForbidden,
  kFull,
  kNoLease,
  kNoRevision,  // The revision has been compacted, or has not been reached.
  kRefused,     // Refused for some other reason, on which all members would agree.
};

// `error` is what gRPC gave.
EtcdFault FaultOf(const Status& error);

// The error for a caller, with the way out where there is one: ResourceExhausted if etcd is full,
// Unauthenticated, PermissionDenied, NotFound for a lease, OutOfRange for a revision, and otherwise
// Unavailable. `user` is empty if none is given.
Status ExplainEtcdError(const Status& error, std::string_view member, std::string_view user);

Status EtcdIsFull();

}  // namespace kith
