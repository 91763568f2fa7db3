#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "base/limits.h"
#include "base/status.h"
#include "graphfile/bytes/byte_source.h"

namespace kith::graphfile {

// A line this long holds the largest object in JSON, with every byte escaped.
inline constexpr size_t kMaxLineBytes = 32 * kMiB;

// The form of a file is detected from its first lines, up to either bound.
inline constexpr size_t kMaxSampleLines = 10'000;
inline constexpr size_t kMaxSampleBytes = 1 * kMiB;

inline constexpr std::string_view kByteOrderMark = "\xEF\xBB\xBF";

struct Line {
  std::string_view text;  // Without its ending or a byte-order mark.
  uint64_t number = 0;    // Lines are counted from 1.
  bool too_long = false;  // It passed kMaxLineBytes, and `text` is empty.
};

struct Sample {
  std::vector<Line> lines;  // lines[i] is LineReader::Peek(i), and lasts as long.
  bool whole_file = false;
};

// Cuts text into lines that end in LF, CRLF or CR, in any mixture. One thread at a time.
class LineReader {
 public:
  // With `guess_western`, bytes that are not UTF-8 are read as Windows-1252 where that is
  // plausible.
  LineReader(std::unique_ptr<ByteSource> source, bool guess_western);

  // Consumes a line, which lasts until the next call of any method that reads. Null at the end and
  // after an error. A line that an error cut short is never given.
  const Line* Next();
  // The line that Next will give after `ahead` others, or null. It lasts until Next consumes it.
  const Line* Peek(size_t ahead);
  Sample PeekSample();

  const Status& status() const { return status_; }
  uint64_t lines_read() const { return lines_read_; }
  // Whether a line so far was read as Windows-1252.
  bool found_western() const { return found_western_; }

 private:
  struct HeldLine {
    std::string text;
    Line line;
  };

  bool Read(Line& line);
  void Refill();
  std::string_view Mend(std::string_view text);

  const std::unique_ptr<ByteSource> source_;
  const bool guess_western_;

  std::string buffer_;  // Unread text lies between `begin_` and `end_`.
  size_t begin_ = 0;
  size_t end_ = 0;
  bool ended_ = false;
  Status status_;
  uint64_t lines_read_ = 0;
  bool found_western_ = false;
  std::string mended_;

  std::deque<HeldLine> peeked_;
  HeldLine current_;
};

}  // namespace kith::graphfile
