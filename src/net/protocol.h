// The version of the messages between servers. Servers of different versions exchange nothing but
// refusals. Clients are not affected: the public API only grows.
#pragma once

#include <algorithm>
#include <cstdint>
#include <string>
#include <string_view>

#include "base/ids.h"
#include "kith/internal/messages.pb.h"

namespace kith {

// Raise it when a server of the last release would misread a message, or the rows in one.
inline constexpr uint32_t kProtocolVersion = 2;

// Envelope.cluster of a sender that does not know its cluster yet. Servers of version 1 look at no
// version. They refuse every value but 0 and their own hash, so this and ClusterHash are neither.
inline constexpr uint64_t kAnyCluster = 2;

inline uint64_t ClusterHash(std::string_view cluster_id) {
  return StableHash(cluster_id, kProtocolVersion) | 1;
}

inline uint32_t ProtocolOf(const wire::Envelope& envelope) {
  return std::max<uint32_t>(envelope.protocol(), 1);
}

}  // namespace kith
