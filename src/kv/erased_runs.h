// Has RocksDB compact a table early if a scan would walk over many erased keys in it.
//
// Only a run within one group that is scanned counts. Scans keep to a group, and none enters one
// that has been erased whole. RocksDB's own collector would also count the keys of many small
// groups. Those lie all over the store, so each small table of them would cause most of it to be
// rewritten.
#pragma once

#include <cstddef>
#include <memory>

#include <rocksdb/table_properties.h>

namespace kith {

inline constexpr size_t kLongRunOfErasures = 7168;

std::shared_ptr<rocksdb::TablePropertiesCollectorFactory> CompactLongRunsOfErasures();

}  // namespace kith
