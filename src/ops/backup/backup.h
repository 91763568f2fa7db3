#pragma once

#include <filesystem>

#include "ops/backup/backup_files.h"
#include "ops/caller.h"
#include "ops/observer.h"

namespace kith::ops {

struct BackupSummary {
  BackupCounts graph;
  uint64_t datasets = 0;
  uint64_t bytes = 0;
};

// Saves a running cluster's graph, schema and live datasets in a new or empty directory. After an
// error, what it wrote is removed.
//
// It reads each user critically, so it has every write acknowledged before it began. It keeps one
// half of each pair of twins, so the two cannot disagree, whatever is written meanwhile.
StatusOr<BackupSummary> BackUp(const Caller& caller, Observer& observer,
                               const std::filesystem::path& directory);

}  // namespace kith::ops
