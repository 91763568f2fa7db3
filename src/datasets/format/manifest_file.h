// The manifests of datasets and backups: JSON that people can read, under a checksum.
#pragma once

#include <google/protobuf/message.h>

#include <filesystem>

#include "base/status.h"

namespace kith {

// Replaces the file atomically and durably.
Status WriteManifestFile(const std::filesystem::path& path,
                         const google::protobuf::Message& manifest);
// DataLoss if it is damaged. Unknown keys are passed over, so that the caller can name a newer
// format.
Status ReadManifestFile(const std::filesystem::path& path, google::protobuf::Message& manifest);

}  // namespace kith
