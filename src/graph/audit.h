// A shard's part of `kith verify`.
#pragma once

#include "graph/local_users.h"

namespace kith {

// Reads the next page of the disk, past every cache: it sums each copy, and reports the faults that
// one copy shows by itself.
wire::AuditReply AuditPage(const Executor& clock, const LocalUsers& users, KvStore& store,
                           const wire::Audit& audit);

}  // namespace kith
