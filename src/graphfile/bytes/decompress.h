#pragma once

#include <memory>
#include <string_view>

#include "base/status.h"
#include "graphfile/bytes/byte_source.h"

namespace kith::graphfile {

// If `source` begins as gzip or zstd does, replaces it with its contents and returns the name of
// the compression. Otherwise returns nothing. Reading an archive that is cut short or damaged gives
// DataLoss, at the latest where its checksum stands.
StatusOr<std::string_view> MaybeDecompress(std::unique_ptr<ByteSource>& source);

}  // namespace kith::graphfile
