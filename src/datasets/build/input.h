// Reads keys and values from TSV, CSV or JSON Lines, in blocks that threads can parse apart.
#pragma once

#include <absl/functional/function_ref.h>

#include <memory>
#include <optional>
#include <span>
#include <string>

#include "base/limits.h"
#include "graphfile/bytes/byte_source.h"

namespace kith::dataset {

enum class Format { kTsv, kCsv, kJsonLines };

// Chooses the format by the ending of a file's name, compressed or not. TSV if that says nothing.
Format FormatOfName(std::string_view path);

// A run of whole records.
struct Block {
  std::string text;
  uint64_t first_line = 1;
};

class Input {
 public:
  // Whether the first line is a heading.
  enum class Header {
    kDetect,
    kPresent,
    kAbsent,
    kInFirstSplit,  // The input is part of a file that has one, and perhaps not the first part.
  };

  struct Options {
    Format format = Format::kTsv;
    Header header = Header::kDetect;
    // If not empty, every line that is just this is a heading, and no other is.
    std::string heading;
    std::optional<char> separator;  // Of CSV. It is detected if not given.
    size_t max_value_bytes = kMaxDatasetValueBytes;
  };
  using Visit =
      absl::FunctionRef<Status(uint64_t line, std::string_view key, std::string_view value)>;

  // "-" is standard input. It may be compressed with gzip or zstd.
  static StatusOr<std::unique_ptr<Input>> Open(const std::string& path, const Options& options);

  // Reads the next block. False at the end. One thread at a time.
  StatusOr<bool> Next(Block& block);
  // InvalidArgument, naming the line, for a bad record. Any thread may call it.
  Status Parse(const Block& block, Visit visit) const;

  // What was made of a first line that could be a heading; empty if it plainly was a record.
  const std::string& remark() const { return remark_; }

  // Progress in bytes of the file as it is stored; the total is 0 for a pipe. Do not call these
  // while Next runs.
  uint64_t bytes_read() const { return stored_->bytes_read(); }
  uint64_t total_bytes() const { return stored_->total_bytes().value_or(0); }

 private:
  // Finds the separator and the heading, from the beginning of the text.
  Status FindLayout(std::string_view start);
  Status FindHeading(std::span<const std::string_view> lines);

  Options options_;
  std::string remark_;
  bool declares_separator_ = false;  // With a first line such as `sep=;`.
  const graphfile::StoredSource* stored_ = nullptr;
  std::unique_ptr<graphfile::ByteSource> source_;
  std::string rest_;  // The start of the next block.
  uint64_t next_line_ = 1;
};

}  // namespace kith::dataset
