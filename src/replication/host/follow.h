// The follower's side of replication.
#pragma once

#include "replication/host/context.h"

namespace kith {

// Applies one step of a user's stream from `sender`, and answers once the result is durable. `copy`
// is null if the shard knows nothing of the user.
void Follow(ReplicationContext& context, ShardId sender, Copy* copy, const wire::Update& update);

}  // namespace kith
