// Reads a table exactly as a database has dumped it. Nothing is guessed, trimmed or skipped.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "graphfile/bytes/byte_source.h"

namespace kith::graphfile {

struct DumpFormat {
  // PostgreSQL's text format and MySQL's, which have backslashes where CSV has quotes.
  bool is_text = false;
  char separator = ',';
  std::string null;  // Unless it is quoted or escaped.
  std::string encoding;
};

class DumpReader {
 public:
  struct Row {
    uint64_t line = 0;  // Where it begins.
    std::vector<std::optional<std::string>> cells;
  };

  // The file may be compressed. Errors, here and below, do not name it.
  static StatusOr<DumpReader> Open(const std::string& path, DumpFormat format);

  // Null at the end. The row lasts until the next call. After a quote that is never closed, or a
  // row of over 32 MiB, nothing can be trusted, so those are errors.
  StatusOr<const Row*> Next();

  uint64_t bytes_read() const { return stored_->bytes_read(); }
  uint64_t total_bytes() const { return stored_->total_bytes().value_or(0); }

 private:
  DumpReader() = default;

  // These return -1 at the end, and after an error.
  int Peek();
  int Take();
  // Reads one cell, and returns what ended it: the separator, '\n' or -1.
  int ReadCell(std::optional<std::string>& cell);
  void ReadQuoted(std::string& text);
  void ReadEscape(std::string& text);
  // Takes the buffered bytes up to the next that may mean something.
  void ReadPlainRun(std::string& text);

  DumpFormat format_;
  const StoredSource* stored_ = nullptr;
  std::unique_ptr<ByteSource> source_;
  std::string buffer_;
  size_t next_ = 0;
  size_t row_bytes_ = 0;
  uint64_t line_ = 1;
  Status status_;
  Row row_;
};

}  // namespace kith::graphfile
