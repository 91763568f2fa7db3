// Reads graph files as people have them. docs/file-formats.md describes what is accepted.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "base/status.h"
#include "graphfile/records.h"

namespace kith::graphfile {

enum class Format { kTable, kAdjacencyList, kMatrixMarket, kMetis, kJsonLines };

// The format's name for messages, such as "Matrix Market".
std::string_view NameOf(Format format);

// The values of the command-line flags, as typed. What is left empty is detected.
struct ReaderOptions {
  // --format: edges, snap, konect, networkx, csv, tsv, ldbc, adjlist, mtx, metis or jsonl.
  std::string format;
  // --separator: one character, or tab, space, comma, semicolon or pipe.
  std::string separator;
  // --header, --no-header: whether a row of column names precedes the edges.
  std::optional<bool> header;
  // --columns: "A,B", the columns of the two users, each by name or by number from 1.
  std::string columns;
  // --time-column: a name, a number from 1, or "none".
  std::string time_column;
  // --time-unit: s, ms, us, ns or excel for numbers; dmy or mdy for dates such as 01/02/2024.
  std::string time_unit;
  // --encoding: utf-8, utf-16le, windows-1252 or any other name that iconv knows.
  std::string encoding;
  // --type: what the caller takes an edge for if its row names no type.
  std::string default_type;
  // --type-column: a name, a number from 1, or "none".
  std::string type_column;
  // --types: the values of that column to take, as "FOLLOWS,KNOWS=friend".
  std::string types;
  // --literal-ids: NULL and 1.29403E+18 are ids like any other.
  bool literal_ids = false;
};

// InvalidArgument, naming the flag, for a value that suits no file: wrong usage. Open checks too.
Status Validate(const ReaderOptions& options);

// One thing that a file says. Its views and pointer last until the next call of Next.
struct Row {
  enum class Kind {
    kEdge,      // From `id1` to `id2`, valid user ids that may be equal; perhaps with a `time`.
    kUser,      // The user `id1` exists, with or without edges (lists, METIS, Matrix Market).
    kRecord,    // A line of JSON Lines, in `record`. Such files give no kEdge or kUser.
    kRejected,  // A bad row; `reason` says why, and is safe to print.
    kSkipped,   // A sound row that is no edge: one of another type, a node, or one that is removed.
  };

  Kind kind = Kind::kEdge;
  uint64_t line = 0;  // Counted from 1, on through all the files: see Reader::Locate.
  std::string_view id1;
  std::string_view id2;
  std::optional<int64_t> time;  // Milliseconds since 1970.
  std::string_view type;        // Empty for the default type.
  bool removes = false;         // Only between parsers: see ApplyRemovals.
  const Record* record = nullptr;
  std::string_view reason;
};

// The lines that go with an error about a table's columns: its first rows, with the columns
// numbered. Each is safe to print.
std::vector<std::string> PreviewOf(const Status& error);

// Streams the rows of one graph. Memory is bounded, except for a file with removals. Errors begin
// with the file's name. One thread at a time.
class Reader {
 public:
  // Opens `path`, or standard input for "-", and detects its form from its beginning. NotFound for
  // a missing file; DataLoss for a damaged archive; InvalidArgument for an empty or
  // binary file, or an ambiguous one, in which case the message names the flag that settles it.
  static StatusOr<std::unique_ptr<Reader>> Open(const std::string& path,
                                                const ReaderOptions& options = {});
  // As Open, for several files or folders of them. Each is opened when its turn comes.
  static StatusOr<std::unique_ptr<Reader>> OpenAll(std::span<const std::string> paths,
                                                   const ReaderOptions& options = {});
  // As Open, for a file's contents. `name` stands for its path.
  static StatusOr<std::unique_ptr<Reader>> FromBytes(std::string bytes, const std::string& name,
                                                     const ReaderOptions& options = {});
  virtual ~Reader() = default;

  // The next row, or null at the end and after an error: ask status() which.
  virtual const Row* Next() = 0;
  // Not OK if the rest of the file could not be read, as when an archive is cut short.
  virtual Status status() const = 0;

  // These two are of the first file.
  virtual Format format() const = 0;
  virtual bool names_types() const = 0;
  // What was detected, in one printable line: "gzip, UTF-8, separated by commas, ...". It can grow
  // more exact as rows are read, as when the first accent shows the encoding.
  virtual std::string Description() const = 0;

  // What was read in one way and may have been meant in another. Complete at the end.
  virtual std::vector<std::string> Warnings() const = 0;
  // A row's line for messages: "follows.csv: line 7".
  virtual std::string Locate(uint64_t line) const = 0;

  // Progress, in bytes of the file as it is stored. A pipe has no total.
  virtual uint64_t bytes_read() const = 0;
  virtual std::optional<uint64_t> total_bytes() const = 0;
};

}  // namespace kith::graphfile
