// A shard's part of `kith verify`.
#pragma once

#include "base/run_queue.h"
#include "graph/local_users.h"

namespace kith {

// Reads the next page of the disk, past every cache: it sums each copy, and reports the faults that
// one copy shows by itself.
wire::AuditReply AuditPage(RunQueue& queue, const LocalUsers& users, KvStore& store,
                           const wire::Audit& audit);

}  // namespace kith
