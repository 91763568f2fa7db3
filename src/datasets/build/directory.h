// A built dataset: a directory with a manifest, and an index file and a data file for each
// partition.
#pragma once

#include <filesystem>
#include <memory>
#include <optional>

#include "datasets/format/chunk.h"

namespace kith::dataset {

// Reads a dataset that has been built. Thread-safe.
class BuiltDataset {
 public:
  // An error if the manifest is absent, damaged or of a newer format.
  static StatusOr<BuiltDataset> Open(std::filesystem::path directory);

  const v1::DatasetManifest& manifest() const { return manifest_; }
  uint32_t partitions() const { return manifest_.chunks_size(); }
  // Reads both files. DataLoss, naming the file, unless they are as the manifest says.
  Status Verify(uint32_t partition) const;
  // The next piece of the index and then of the data, as a push sends them.
  StatusOr<std::string> ReadPiece(uint32_t partition, uint64_t offset) const;
  StatusOr<std::shared_ptr<const Chunk>> Map(uint32_t partition) const;

 private:
  std::filesystem::path directory_;
  v1::DatasetManifest manifest_;
};

// The two files of a chunk that is being made.
class ChunkDraft {
 public:
  static StatusOr<ChunkDraft> Create(const std::filesystem::path& directory, uint32_t partition);

  Status Append(ChunkWriter::Part part, std::string_view bytes);

 private:
  std::vector<DiskFile> files_;  // Indexed by ChunkWriter::Part.
  uint64_t sizes_[2] = {};
};

// A dataset that is being made. A directory's old dataset stays as it is until Publish.
class DatasetDraft {
 public:
  // FailedPrecondition if the directory holds anything but a dataset, or another is being made
  // there.
  static StatusOr<std::unique_ptr<DatasetDraft>> Create(const std::filesystem::path& directory);
  ~DatasetDraft();

  // Where chunks and scratch files are put until Publish.
  const std::filesystem::path& work_directory() const { return work_; }
  // Syncs the chunks, moves them into place, and writes the manifest last.
  Status Publish(const v1::DatasetManifest& manifest);

 private:
  DatasetDraft() = default;

  std::filesystem::path directory_;
  std::filesystem::path work_;
  bool made_directory_ = false;
  std::optional<DiskFile> lock_;
};

}  // namespace kith::dataset
