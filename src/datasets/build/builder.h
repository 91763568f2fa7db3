// Builds a dataset on one machine, on several threads and in bounded memory.
#pragma once

#include <filesystem>
#include <functional>

#include "datasets/build/input.h"
#include "datasets/build/reducer.h"

namespace kith::dataset {

// The least memory that one thread of a build needs.
inline constexpr size_t kMinBuildMemoryBytes = 32 * kMiB;

struct BuildOptions {
  uint32_t partitions = kDefaultPartitions;
  bool compress = false;
  Duplicates duplicates = Duplicates::kError;
  std::string value_schema;
  // The threads and the memory change the speed, but not the result.
  size_t threads = 1;
  size_t memory_bytes = 384 * kMiB;
  // Given a stage's name and how far it has got, from one thread at a time. It may be null.
  std::function<void(std::string_view stage, uint64_t done, uint64_t total)> on_progress;
};

struct BuildSummary {
  v1::DatasetManifest manifest;
  uint64_t duplicates = 0;
};

// While it runs, `directory` needs room for somewhat more than the result. After an error it is as
// it was. The process may open a file for each partition.
StatusOr<BuildSummary> Build(Input& input, const BuildOptions& options,
                             const std::filesystem::path& directory);

}  // namespace kith::dataset
