// Serves reads at a user's master, those that also read its neighbours included.
#pragma once

#include "graph/context.h"

namespace kith {

// Neighbours come from this shard's copies where those are current, and else from their masters.
void ServeRead(const ShardContext& context, const Incoming& incoming);

// The encoded response to a read that is not critical, if this shard alone can give it now.
std::optional<StatusOr<std::string>> ReadAtOnce(const ShardContext& context,
                                                const v1::Request& request);

}  // namespace kith
