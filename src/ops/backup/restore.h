// A restore checks the whole backup first, and then writes the graph in one load.
#pragma once

#include <filesystem>
#include <vector>

#include "datasets/build/directory.h"
#include "ops/backup/census.h"
#include "ops/caller.h"

namespace kith::ops {

// A backup whose every file has been read and found sound.
struct CheckedBackup {
  BackupReader reader;
  std::vector<dataset::BuiltDataset> datasets;  // In the order of the manifest.
  Census census;
};

// Needs no cluster. The error names the file or the user that is damaged.
StatusOr<CheckedBackup> CheckBackup(Observer& observer, const std::filesystem::path& directory);

// FailedPrecondition unless the cluster is empty, apart from what an interrupted restore of the
// same backup has left. No user shows until everything is there.
Status Restore(const Caller& caller, Observer& observer, const CheckedBackup& backup);

}  // namespace kith::ops
