#pragma once

#include "replication/host/copies.h"

namespace kith {

// How far this shard's copies of those users have got, for a leader that must choose among copies.
wire::WeighCopiesReply WeighCopies(const Copies& copies, const wire::WeighCopies& call);

}  // namespace kith
