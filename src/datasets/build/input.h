// Reads keys and values from TSV, CSV or JSON Lines, in blocks that threads can parse apart.
#pragma once

#include <absl/functional/function_ref.h>

#include <memory>
#include <optional>
#include <string>

#include "base/limits.h"
#include "graphfile/byte_source.h"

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
  struct Options {
    Format format = Format::kTsv;
    // The first record is a heading. In CSV, "key,value" is taken for one anyway.
    bool header = false;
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

  // Progress in bytes of the file as it is stored; the total is 0 for a pipe. Do not call these
  // while Next runs.
  uint64_t bytes_read() const { return stored_->bytes_read(); }
  uint64_t total_bytes() const { return stored_->total_bytes().value_or(0); }

 private:
  Options options_;
  const graphfile::StoredSource* stored_ = nullptr;
  std::unique_ptr<graphfile::ByteSource> source_;
  std::string rest_;  // The start of the next block.
  uint64_t next_line_ = 1;
};

}  // namespace kith::dataset
