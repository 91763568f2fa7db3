#pragma once

#include "net/grpc/address.h"

namespace kith {

// FailedPrecondition, naming the cause, unless a server could listen at `address` now. gRPC gives
// no cause, and is content with any one of a name's addresses even if another server has the rest.
Status CheckCanListen(const Address& address);

}  // namespace kith
