// What a `kithd dev` directory is made with, and keeps for life.
#pragma once

#include <cstdint>

#include "server/kithd/data_directory.h"
#include "server/kithd/options.h"

namespace kith::kithd {

struct DevSettings {
  uint32_t shards = 0;
  v1::ClusterSettings cluster;

  // The settings as DataDirectory::MaybeLabel takes them. The keys are the flags' names.
  TomlTable ToTable() const;
};

// The flags, completed by what `directory` remembers or, if it is new, by the defaults.
// FailedPrecondition if they differ from what it remembers, or if K is not below the shard count.
StatusOr<DevSettings> ResolveDevSettings(const SettingsFlags& flags,
                                         const DataDirectory& directory);

}  // namespace kith::kithd
