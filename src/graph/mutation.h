#pragma once

#include <string>
#include <utility>

#include <absl/container/btree_map.h>

#include "graph/transaction.h"
#include "kith/internal/messages.pb.h"

namespace kith {

// What other users' masters said of a write's far ends, by user and item. Users that do not exist
// are absent.
using FarEnds = absl::btree_map<std::pair<std::string, uint64_t>, wire::GatherReply::Row>;

// What the handler of a write is given. It changes the transaction and returns the response, and
// the Writer commits both. After Unavailable the write is tried again. Any other error is its
// lasting answer, and the transaction is dropped.
struct Mutation {
  Transaction& transaction;
  const FarEnds& far_ends;
  const wire::Cluster& cluster;
};

}  // namespace kith
