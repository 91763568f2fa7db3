// Cuts the rows of a table into cells.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/limits.h"
#include "graphfile/bytes/line_reader.h"

namespace kith::graphfile {

// A row's cells beyond this many are ignored.
inline constexpr size_t kMaxCells = 1024;
// How far to look for the end of a quoted cell that holds line breaks.
inline constexpr size_t kMaxRowLines = 200;
inline constexpr size_t kMaxRowBytes = 1 * kMiB;

struct Cell {
  std::string_view text;  // Without its quotes, or the blanks around it.
  bool quoted = false;
};

// One thread at a time. Cells last until the next split, and no longer than the text given.
class Splitter {
 public:
  enum class Quotes { kSound, kUnclosed, kTextAfterClosing };

  // `separator` may be kBlanks.
  explicit Splitter(char separator, size_t max_cells = kMaxCells)
      : separator_(separator), max_cells_(max_cells) {}

  // If the quotes are not sound, the cells end before the faulty one.
  void Split(std::string_view line);

  // Splits a row that begins with `line` and, if a quoted cell holds line breaks, goes on at
  // `lines.Peek(ahead)`. Returns how many of those further lines belong to it. A quote that is
  // never properly closed takes none.
  size_t SplitRow(std::string_view line, LineReader& lines, size_t ahead);

  const std::vector<Cell>& cells() const { return cells_; }
  // The cell's text; empty if the row is too short.
  std::string_view cell(size_t column) const {
    return column < cells_.size() ? cells_[column].text : std::string_view();
  }
  // The number of cells, without empty ones at the end.
  size_t filled() const;
  Quotes quotes() const { return quotes_; }
  // The `{...}` with which NetworkX ends a row, or nothing. It is not among the cells.
  std::string_view attributes() const { return attributes_; }

 private:
  bool IsPadding(char c) const;
  bool EndsCell(char c) const;
  // These add the cell at the start of `rest`, and leave what follows it.
  void TakeQuoted(std::string_view& rest);
  void TakePlain(std::string_view& rest);

  const char separator_;
  const size_t max_cells_;
  std::vector<Cell> cells_;
  Quotes quotes_ = Quotes::kSound;
  std::string_view attributes_;
  std::string unquoted_;
  std::string joined_;
};

// The keys and values of `{'key': value, ...}`, without their quotes.
std::vector<std::pair<std::string_view, std::string_view>> ParseAttributes(std::string_view text);
// The value of one key of `{'key': value, ...}`; empty if the key is absent.
std::string_view FindAttribute(std::string_view text, std::string_view key);

}  // namespace kith::graphfile
