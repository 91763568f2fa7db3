// From bytes to UTF-8.
#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "base/status.h"
#include "graphfile/bytes/byte_source.h"

namespace kith::graphfile {

bool IsKnownEncoding(const std::string& name);

// Makes `source` give UTF-8, and returns the name of its encoding: that of its byte-order mark,
// else `requested`, else UTF-16 if it looks so. Without any of these it returns nothing and leaves
// the bytes alone, for DecodeWestern to mend line by line. InvalidArgument for an empty or a binary
// file.
StatusOr<std::string> Decode(std::unique_ptr<ByteSource>& source, const std::string& requested);

// Writes `line` to `out`, with the bytes that are not UTF-8 read as Windows-1252. False if they do
// not look like a western language, so that another code page is more likely.
bool DecodeWestern(std::string_view line, std::string& out);

}  // namespace kith::graphfile
