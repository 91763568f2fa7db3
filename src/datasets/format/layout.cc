#include "datasets/format/layout.h"

#include "base/limits.h"

namespace kith {

DatasetSize SizeOf(const v1::DatasetManifest& manifest) {
  DatasetSize size;
  for (const ChunkFacts& chunk : manifest.chunks()) {
    size.records += chunk.records();
    size.bytes += ChunkBytes(chunk);
  }
  return size;
}

Status ValidateDatasetKey(std::string_view key) {
  if (!key.empty() && key.size() <= kMaxDatasetKeyBytes) return OkStatus();
  return InvalidArgument("a key has 1 to {} bytes, not {}", kMaxDatasetKeyBytes, key.size());
}

Status ValidateValueSchema(std::string_view label) {
  if (label.size() <= kMaxValueSchemaBytes && Printable(label) == label) return OkStatus();
  return InvalidArgument("a value schema's label has up to {} bytes of printable UTF-8",
                         kMaxValueSchemaBytes);
}

Status ValidateManifest(const v1::DatasetManifest& manifest) {
  // A chunk's size is bounded so that sums of sizes cannot overflow.
  constexpr uint64_t kMaxChunkSize = uint64_t{1} << 48;
  if (manifest.format() > kDatasetFormat) {
    return FailedPrecondition("the dataset has format {}, and this release reads only up to {}",
                              manifest.format(), kDatasetFormat);
  }
  if (manifest.format() == 0) return InvalidArgument("the manifest has no format");
  if (manifest.chunks().empty() || manifest.chunks_size() > int{kMaxDatasetPartitions}) {
    return InvalidArgument("a dataset has 1 to {} partitions, not {}", kMaxDatasetPartitions,
                           manifest.chunks_size());
  }
  for (const ChunkFacts& chunk : manifest.chunks()) {
    if (chunk.records() > kMaxChunkSize || chunk.data_bytes() > kMaxChunkSize) {
      return InvalidArgument("the manifest gives a chunk an impossible size");
    }
  }
  return ValidateValueSchema(manifest.value_schema());
}

}  // namespace kith
