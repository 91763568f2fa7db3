// Copies datasets between directories and a cluster.
#pragma once

#include <filesystem>

#include "datasets/build/directory.h"
#include "ops/caller.h"
#include "ops/observer.h"

namespace kith::dataset {

// Reads every chunk. DataLoss, naming the file, if one is damaged.
StatusOr<BuiltDataset> OpenVerifiedDataset(ops::Observer& observer,
                                           const std::filesystem::path& directory);

struct PushOutcome {
  uint64_t version = 0;
  uint64_t bytes_sent = 0;
  double swap_seconds = 0;
};

// Sends what the cluster lacks, and makes it live. `begin` needs no manifest. `rate` is in bytes a
// second, and 0 is no limit. After an error that may pass, the push is left to be resumed.
StatusOr<PushOutcome> PushDataset(const ops::Caller& caller, ops::Observer& observer,
                                  const BuiltDataset& built, v1::BeginPushRequest begin,
                                  uint64_t rate);

// Saves a version as a built dataset, and verifies it. `version` has its manifest.
Status DownloadDataset(const ops::Caller& caller, ops::Observer& observer, const std::string& name,
                       const v1::DatasetVersion& version, const std::filesystem::path& directory);

}  // namespace kith::dataset
