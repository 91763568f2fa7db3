// The follower's side of replication.
#pragma once

#include "replication/host/context.h"

namespace kith {

// Applies one step of a user's stream from `sender`, and answers once the result is durable. `copy`
// is null if the shard knows nothing of the user.
void Follow(ReplicationContext& context, ShardId sender, Copy* copy, const wire::Update& update);

// Whether the copy is to stay whole though it is listed as a plain replica: its user lacks a guard,
// which it could be after a few writes from the journal, where a light copy would need a snapshot.
bool MayBeRecruited(const ReplicationContext& context, const Copy& copy, const wire::Entry& entry);

// Sends the master an answer once all that is on the disk is durable, if the session has not ended.
void SendWhenDurable(ReplicationContext& context, ShardId master, wire::Item item);

}  // namespace kith
