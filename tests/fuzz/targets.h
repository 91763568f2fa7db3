// Fuzz targets. Each takes any bytes, and aborts if a promise of the code under test is broken.
#pragma once

#include <string_view>

namespace kith::fuzz {

// Reads `input` as a graph file. If it begins with '!', the next three bytes choose the options and
// the file's name.
void FuzzReader(std::string_view input);

// Decodes `input` as a cursor, and encodes a cursor made from it.
void FuzzCursor(std::string_view input);

// Reads `input` as a page, and writes and cuts a page of the rows that it yields.
void FuzzPage(std::string_view input);

}  // namespace kith::fuzz
