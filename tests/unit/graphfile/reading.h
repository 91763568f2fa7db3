// Reads a file to one line of text, so that a test can state all that it expects of it.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "graphfile/reader.h"

namespace kith::graphfile {

// The rows, parted by " | ": "a>b", "a>b@TIME", "a>b as TYPE", "user a", "record", "skipped",
// "rejected LINE: REASON", and last each "warning: TEXT", or "error: MESSAGE" if the file could not
// be opened or read to its end.
std::string Transcribe(const StatusOr<std::unique_ptr<Reader>>& reader);
std::string Read(std::string_view bytes, const ReaderOptions& options = {},
                 const std::string& name = "test.txt");

struct Example {
  std::string bytes;
  std::string expected;  // As Transcribe gives it; a * stands for any text.
  ReaderOptions options;
  std::string name = "test.txt";
};

void ExpectAll(const std::vector<Example>& examples);

std::string Repeat(std::string_view text, size_t times);

}  // namespace kith::graphfile
