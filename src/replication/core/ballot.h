// Which copies of a stretch of rows are right, when their checksums differ. Pure.
#pragma once

#include <cstdint>
#include <map>
#include <vector>

#include "base/ids.h"
#include "kith/internal/directory.pb.h"

namespace kith {

// Each shard's checksum, the master's among them.
using Ballot = std::map<ShardId, uint64_t>;

struct BallotResult {
  enum class Kind {
    kUnanimous,
    // The copies of `outvoted` are to be replaced. The master is among them only if every guard is
    // sound, so that any can take over.
    kDecided,
    // No copy may replace another: there is no majority, or none that could take over.
    kDisputed,
  };

  Kind kind = Kind::kUnanimous;
  std::vector<ShardId> outvoted;
};

BallotResult CountVotes(const wire::Entry& entry, const Ballot& ballot);

}  // namespace kith
