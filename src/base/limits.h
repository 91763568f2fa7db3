// The limits that callers can meet. docs/api.md lists them; internal bounds stand beside their use.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>

namespace kith {

inline constexpr size_t kKiB = 1024;
inline constexpr size_t kMiB = 1024 * kKiB;

inline constexpr size_t kMaxUserIdBytes = 128;
inline constexpr size_t kMaxRequestIdBytes = 128;
// The name of a type, a dataset, a token or a cluster.
inline constexpr size_t kMaxNameBytes = 64;
inline constexpr size_t kMaxFieldNameBytes = 128;
inline constexpr size_t kMaxCursorBytes = 512;
inline constexpr size_t kMaxSchemaTypes = 1024;
inline constexpr size_t kMaxShards = 1024;
// The servers that one RouteUsers call may name.
inline constexpr size_t kMaxRoutedServers = 1024;
inline constexpr size_t kMaxServerNameBytes = 128;
// A feed's edge types and object types together.
inline constexpr size_t kMaxFeedTypes = 32;

// In each list of an Expand, a Viewer or a Ranking.
inline constexpr size_t kMaxListedTypes = 8;
inline constexpr size_t kMaxConditions = 8;
inline constexpr size_t kMaxConditionValues = 64;
inline constexpr size_t kMaxConditionValueBytes = 1 * kKiB;
inline constexpr uint32_t kDefaultRankedRows = 100;
inline constexpr uint32_t kMaxRankedRows = 500;
inline constexpr uint32_t kDefaultThreadRows = 100;
inline constexpr uint32_t kMaxThreadLevels = 32;
// For a count that has to look at each row.
inline constexpr uint32_t kMaxCountedRows = 10'000;

// Sizes count field names and values, and an object's audience.
inline constexpr size_t kMaxObjectBytes = 1 * kMiB;
inline constexpr size_t kMaxAssociationBytes = 64 * kKiB;
inline constexpr size_t kMaxFields = 4096;
inline constexpr size_t kMaxAudienceUsers = 6000;

inline constexpr size_t kMaxLabelValueBytes = 256;
inline constexpr size_t kMaxObjectNames = 8;
inline constexpr size_t kMaxObjectTags = 32;
inline constexpr size_t kMaxResolvedNames = 1000;
inline constexpr size_t kMaxExcludedTypes = 8;
// A user is neither read nor written while more of its rows have expired and are yet to be erased.
inline constexpr size_t kMaxExpiredRows = 2048;

// Edges of local types that one user may have. Their inverses, such as followers, have no limit.
inline constexpr uint64_t kMaxLocalEdges = 100'000;

inline constexpr uint32_t kDefaultPageRows = 20;
inline constexpr uint32_t kMaxPageRows = 6000;
// Leaves room for framing and a cursor within kMaxMessageBytes.
inline constexpr size_t kMaxPageBytes = 3 * kMiB;
// What one call may read or rewrite, though it returns little. A shard serves one call at a time.
inline constexpr size_t kMaxPageReadBytes = 32 * kMiB;
inline constexpr size_t kMaxBatchWorkBytes = 32 * kMiB;
// A page also ends once it has skipped this much that it may not show, or has looked up this many
// objects, counts and edges that were not cached.
inline constexpr size_t kMaxSkippedRows = 8192;
inline constexpr size_t kMaxSkippedBytes = 8 * kMiB;
inline constexpr size_t kMaxPageLookups = 4096;
// And after this many rounds to other shards, or bytes from them.
inline constexpr int kMaxPageRounds = 64;
inline constexpr size_t kMaxPageFetchedBytes = 16 * kMiB;
// A page by position walks the rows before it; a cursor does not.
inline constexpr uint64_t kMaxPagePosition = 100'000;

// What a default gRPC client accepts, and so the bound on every message in both directions.
inline constexpr size_t kMaxMessageBytes = 4 * kMiB;
inline constexpr size_t kMaxBatchWrites = 1000;
inline constexpr size_t kMaxPreconditions = 100;
// The inverses, names, tags and delivered objects of one write.
inline constexpr size_t kMaxWriteDeliveries = 256;
// The size of the objects and associations that one batch leaves written.
inline constexpr size_t kMaxBatchBytes = 3 * kMiB;

inline constexpr size_t kMaxDatasetKeyBytes = 1 * kKiB;
inline constexpr size_t kMaxDatasetValueBytes = 1 * kMiB;
inline constexpr size_t kMaxValueSchemaBytes = 256;
inline constexpr uint32_t kMaxDatasetPartitions = 1024;
inline constexpr uint32_t kMaxKeptVersions = 16;
// Chunks travel in pieces of at most this size.
inline constexpr size_t kChunkPieceBytes = 1 * kMiB;

// Repeats of a request id within this time take effect once.
inline constexpr std::chrono::minutes kRequestIdWindow{10};

}  // namespace kith
