// The API names some states by strings. Code reads them through these, and branches on the enums.
#pragma once

#include <string_view>

#include "kith/v1/admin.pb.h"

namespace kith {

// kUnknown, here and below, is a name from a later release.
enum class ShardState { kUnknown, kUp, kDraining, kDrained, kDown, kRemoved };

const char* NameOf(ShardState state);
ShardState StateOf(const v1::ShardStatus& shard);

// What `kith verify` can find.
enum class ProblemKind {
  kUnknown,
  kBadIndex,
  kDivergedCopy,
  kLoneHalf,
  kMissingCopy,
  kNotLocal,
  kTooFewGuards,
  kUnlistedCopy,
  kUnreachableShard,
  kWrongCount,
};

const char* NameOf(ProblemKind kind);
ProblemKind KindOf(const v1::VerifyResponse::Problem& problem);

}  // namespace kith
