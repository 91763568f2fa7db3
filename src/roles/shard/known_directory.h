// What a shard's store says of the placement log and the directory.
#pragma once

#include <string>

#include "kith/internal/messages.pb.h"
#include "kv/kv_store.h"

namespace kith {

wire::Cluster ReadCluster(KvStore& store);

// `cluster` is the stored one.
wire::LogMark ReadLogMark(KvStore& store, const wire::Cluster& cluster);

// Stages a note after which the shard's mark is satisfied by no log but a recovered one. What it
// then tells a recovery cannot be overtaken by a leader that still has the old log.
void SealLogMark(KvStore& store);

// The entries of the users after `after`, as many as fit a page.
wire::Testimony ReadTestimony(KvStore& store, const std::string& after);

}  // namespace kith
