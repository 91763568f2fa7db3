#include "kv/manifest_mark.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <fstream>

#include "base/ids.h"

namespace kith {
namespace {

// A mark is a hash of the file's name, above the file's size.
constexpr uint64_t kManifestSizeMask = (uint64_t{1} << 32) - 1;

std::filesystem::path CurrentManifest(const std::filesystem::path& directory) {
  std::string name;
  std::ifstream(directory / "CURRENT") >> name;
  return directory / name;
}

// Returns 0 if there is no such file.
uint64_t MarkOfManifest(const std::filesystem::path& manifest) {
  std::error_code error;
  const uint64_t size = std::filesystem::file_size(manifest, error);
  if (error) return 0;
  return (StableHash(manifest.filename().string()) & ~kManifestSizeMask) |
         std::min(size, kManifestSizeMask);
}

}  // namespace

ManifestMark::ManifestMark(std::string directory)
    : directory_(std::move(directory)), mark_(directory_ + "/SYNCED_MANIFEST") {}

bool ManifestMark::IsCut() const {
  const MutexLock lock(mutex_);
  const uint64_t marked = mark_.Read();
  const uint64_t found = MarkOfManifest(CurrentManifest(directory_));
  return found < marked && (found ^ marked) <= kManifestSizeMask;
}

void ManifestMark::Update() {
  const MutexLock lock(mutex_);
  const std::filesystem::path manifest = CurrentManifest(directory_);
  const uint64_t mark = MarkOfManifest(manifest);
  const int fd = open(manifest.c_str(), O_RDONLY | O_CLOEXEC);
  if (fd < 0) return;
  // A compaction may have appended to it, and not yet have synced.
  if (fdatasync(fd) == 0) mark_.Write(mark);
  close(fd);
}

}  // namespace kith
