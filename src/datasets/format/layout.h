// What builders, front ends and shards all know of a dataset: where a key is, and how large a
// chunk.
#pragma once

#include <cstdint>
#include <string_view>

#include "base/ids.h"
#include "base/limits.h"
#include "base/status.h"
#include "kith/v1/dataset.pb.h"

namespace kith {

inline constexpr uint32_t kDatasetFormat = 1;
inline constexpr uint64_t kIndexFooterBytes = 16;
inline constexpr uint64_t kIndexEntryBytes = 12;
// Chunks travel in pieces this small, so that live calls do not wait behind them.
inline constexpr size_t kUsualPieceBytes = 256 * kKiB;

using ChunkFacts = v1::DatasetManifest::Chunk;

struct KeyPlace {
  uint32_t partition = 0;
  uint32_t hash = 0;  // Orders the chunk. Different keys may share one.
};

inline KeyPlace PlaceOfKey(std::string_view key, uint32_t partitions) {
  const uint64_t hash = StableHash(key);
  return {static_cast<uint32_t>(((hash >> 32) * partitions) >> 32), static_cast<uint32_t>(hash)};
}

inline uint64_t IndexBytes(const ChunkFacts& chunk) {
  return kIndexFooterBytes + kIndexEntryBytes * chunk.records();
}
inline uint64_t ChunkBytes(const ChunkFacts& chunk) {
  return IndexBytes(chunk) + chunk.data_bytes();
}

struct DatasetSize {
  uint64_t records = 0;
  uint64_t bytes = 0;
};
DatasetSize SizeOf(const v1::DatasetManifest& manifest);

// These give InvalidArgument, naming the cause, for what is outside the limits.
inline Status ValidateDatasetName(std::string_view name) {
  return ValidateName("dataset name", name);
}
Status ValidateDatasetKey(std::string_view key);
Status ValidateValueSchema(std::string_view label);
// InvalidArgument for a malformed manifest, and FailedPrecondition for one of a newer format.
Status ValidateManifest(const v1::DatasetManifest& manifest);

}  // namespace kith
