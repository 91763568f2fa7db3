// The format of `kith export`.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace kith::graphfile {

// Appends `id1 TAB id2 TAB time` and a newline, given valid user ids and milliseconds since 1970.
//
// Reader, with no options, reads any sequence of these lines back exactly. To that end an id that
// would pass for a comment, a quoted cell or padding is put in double quotes, and a time that would
// pass for a weight or for another unit (any but 0 outside the years 1979 to 2103) gets leading
// zeros.
void AppendTsvEdge(std::string_view id1, std::string_view id2, int64_t time, std::string& out);

}  // namespace kith::graphfile
