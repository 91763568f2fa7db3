// A log of the users that an application reads together.
#pragma once

#include <functional>
#include <span>
#include <string>
#include <string_view>

#include "base/status.h"

namespace kith::graphfile {

// Calls `on_query` for each line but empty ones and `#` comments. Ids are separated by tabs or, in
// a line that has none, by spaces and commas. Archives and encodings are as for graph files, and
// "-" is standard input.
Status ReadQueryLog(const std::string& path,
                    const std::function<void(std::span<const std::string_view>)>& on_query);

}  // namespace kith::graphfile
