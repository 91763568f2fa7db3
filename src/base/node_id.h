#pragma once

#include <cstdint>

#include "base/ids.h"

namespace kith {

// Names a recipient of messages. A shard's id follows from its number; every other node picks a
// random one each time it starts. 0 is nobody.
using NodeId = uint64_t;

constexpr NodeId ShardNode(ShardId shard) { return NodeId{shard} + 1; }
constexpr NodeId RandomNode(uint64_t random_bits) { return random_bits | (NodeId{1} << 63); }
constexpr bool IsShardNode(NodeId node) { return node != 0 && (node >> 63) == 0; }
constexpr ShardId ShardOf(NodeId node) { return static_cast<ShardId>(node - 1); }

}  // namespace kith
