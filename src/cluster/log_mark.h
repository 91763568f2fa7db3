// Tells whether a placement log has all that some node has seen of it. Pure.
//
// A log that went back may since have grown past its old end, so positions alone do not say. Each
// leader therefore begins a *tenure* with a random id, and a mark names its position's tenure.
#pragma once

#include <cstdint>

#include "kith/internal/directory.pb.h"

namespace kith {

// The tenure of a mark that only a later recovery satisfies.
inline constexpr uint64_t kSealedTenure = UINT64_MAX;

// Notes that the record at `position` is the first of a new leader's.
void BeginTenure(wire::Cluster& cluster, uint64_t position, uint64_t random_bits);

// The mark of a node that has `cluster`, and knows of no change to it up to `position`.
wire::LogMark MarkOf(const wire::Cluster& cluster, uint64_t position);

// Whether `cluster` comes from a log that had other records at the mark, or from before its tenure.
bool Contradicts(const wire::Cluster& cluster, const wire::LogMark& mark);

// Whether a log that ends at `position`, with `cluster`, has all that the mark stands for.
bool Covers(const wire::Cluster& cluster, uint64_t position, const wire::LogMark& mark);

}  // namespace kith
