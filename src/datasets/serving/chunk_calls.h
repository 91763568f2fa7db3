#pragma once

#include "calls/service.h"
#include "cluster/router.h"

namespace kith {

// Serves GetValue, GetValues, PushChunk and ReadChunk from the shards that hold the chunks, going
// from one replica to the next. `request` lasts until `done` has run, which may be inside the call.
void CallChunks(Router& router, Messenger& messenger, const v1::Request& request, Instant deadline,
                Callback<CallResult> done);

}  // namespace kith
