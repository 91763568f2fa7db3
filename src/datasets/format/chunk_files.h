#pragma once

#include <filesystem>
#include <vector>

#include "datasets/format/chunk.h"

namespace kith::dataset {

struct ChunkId {
  uint64_t version = 0;  // DatasetVersion.id.
  uint32_t partition = 0;
  auto operator<=>(const ChunkId&) const = default;
};

// The chunks on one shard's disk, whole and partial. Its calls wait for the disk, one at a time.
class ChunkFiles {
 public:
  struct Progress {
    uint64_t received = 0;
    std::shared_ptr<const Chunk> whole;  // Set once it is all there, verified and synced.
  };

  // The directory is made when it is first needed.
  explicit ChunkFiles(std::filesystem::path directory) : directory_(std::move(directory)) {}

  std::vector<ChunkId> List() const;
  // Returns null if only part of the chunk is there.
  StatusOr<std::shared_ptr<const Chunk>> Open(ChunkId id, const ChunkFacts& facts) const;
  // Adds to the partial chunk, if `offset` is its size so far. If it then fails its checksums
  // (DataLoss), or would leave the graph too little room (ResourceExhausted), it is erased.
  StatusOr<Progress> Append(ChunkId id, const ChunkFacts& facts, uint64_t offset,
                            std::string_view bytes) const;
  void Erase(ChunkId id) const;

 private:
  std::filesystem::path PathOf(ChunkId id, std::string_view ending) const;
  StatusOr<Progress> TryAppend(ChunkId id, const ChunkFacts& facts, uint64_t offset,
                               std::string_view bytes) const;

  const std::filesystem::path directory_;
};

}  // namespace kith::dataset
