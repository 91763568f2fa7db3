// Serves reads at a user's master, those that also read its neighbours included.
#pragma once

#include "shard/context.h"

namespace kith {

// Neighbours come from this shard's copies where those are current, and else from their masters.
void ServeRead(const ShardContext& context, const Incoming& incoming);

}  // namespace kith
