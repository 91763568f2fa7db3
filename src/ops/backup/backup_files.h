// A backup's directory. docs/storage-formats.md describes it.
#pragma once

#include <filesystem>
#include <functional>

#include "base/disk_file.h"
#include "calls/schema.h"
#include "kith/internal/backup.pb.h"
#include "ops/observer.h"

namespace kith::ops {

// The directory of the manifest's dataset at this index.
std::filesystem::path DatasetPathIn(const std::filesystem::path& backup, int index);

// An association's twin, or nothing if its type has no inverse. It may be the association itself.
std::optional<v1::Association> TwinOf(const v1::Association& half, const AssociationType& type,
                                      const Schema& schema);
// The key that orders a half and its twin. A backup holds the lower of the two.
inline auto StartOf(const v1::Association& half) {
  return std::tuple<const std::string&, uint64_t, const std::string&>(
      half.id1().user(), half.id1().item(), half.type());
}

// What a backup holds.
struct BackupCounts {
  uint64_t users = 0;
  uint64_t objects = 0;       // Profiles aside.
  uint64_t associations = 0;  // A pair of twins counts once.
};

// Unless Finish succeeds, destroying it removes all that it wrote.
class BackupWriter {
 public:
  // FailedPrecondition unless the directory is new or empty.
  static StatusOr<std::unique_ptr<BackupWriter>> Create(const std::filesystem::path& directory);
  ~BackupWriter();

  Status Add(wire::BackupPage page);
  // Fills in the manifest's format and checksum, and writes it last.
  Status Finish(wire::BackupManifest& manifest);

 private:
  BackupWriter() = default;
  Status WriteBlock();

  std::filesystem::path directory_;
  bool made_directory_ = false;
  bool finished_ = false;
  std::optional<DiskFile> lock_;
  std::optional<FileWriter> graph_;
  wire::BackupBlock block_;
  size_t block_bytes_ = 0;
};

class BackupReader {
 public:
  // Checks the manifest and the graph against their checksums. DataLoss, naming the file, if one is
  // damaged, and FailedPrecondition for a newer format.
  static StatusOr<BackupReader> Open(const std::filesystem::path& directory);

  const wire::BackupManifest& manifest() const { return manifest_; }
  // Visits the pages in order, and stops at the first error.
  Status ForEachPage(Meter meter, const std::function<Status(wire::BackupPage&)>& visit) const;

 private:
  wire::BackupManifest manifest_;
  std::optional<DiskFile> graph_;
};

}  // namespace kith::ops
