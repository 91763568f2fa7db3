// The files that make up one graph.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "base/status.h"

namespace kith::graphfile {

inline constexpr size_t kMaxParts = 100'000;

struct Part {
  std::string path;               // "-" is standard input.
  std::optional<uint64_t> bytes;  // Unknown for a pipe, and for a file that is not there.
};

// Replaces each folder by the files under it, in order of name. Those whose names begin with `.` or
// `_`, such as Spark's _SUCCESS, are left out. InvalidArgument if a folder has none, or holds files
// of several kinds.
StatusOr<std::vector<Part>> ListParts(std::span<const std::string> paths);

}  // namespace kith::graphfile
