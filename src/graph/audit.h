// A shard's part of `kith verify`.
#pragma once

#include "graph/context.h"

namespace kith {

// Reads the next page of the disk, past every cache: it sums each copy, and reports the faults that
// one copy shows by itself.
wire::AuditReply AuditPage(const ShardContext& context, const wire::Audit& audit);

}  // namespace kith
