// Tells a file's format from its first lines, and names what cannot be read.
#pragma once

#include <string>
#include <string_view>

#include "base/status.h"
#include "graphfile/bytes/line_reader.h"
#include "graphfile/settings.h"

namespace kith::graphfile {

// "Graph.MTX.gz" gives "mtx".
std::string ExtensionOf(std::string_view path);

// The sample has a line that is not blank or a comment. InvalidArgument, with advice, for a format
// that Kith knows of and does not read.
StatusOr<Format> DetectFormat(const Sample& sample, std::string_view path,
                              const Settings& settings);

}  // namespace kith::graphfile
