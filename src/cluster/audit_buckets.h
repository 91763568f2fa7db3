// Verification sums the hashes of associations' halves in buckets, where twins cancel out.
#pragma once

#include <cstdint>

namespace kith {

inline constexpr uint32_t kAuditBuckets = 1 << 16;

constexpr uint32_t AuditBucketOf(uint64_t half_hash) { return half_hash % kAuditBuckets; }

}  // namespace kith
