// Lists of neighbours, in a cell or in the rest of a line.
#pragma once

#include <cstddef>
#include <limits>
#include <span>
#include <string_view>
#include <vector>

#include "graphfile/table/splitter.h"

namespace kith::graphfile {

// What may part the items of a list.
inline constexpr std::string_view kItemMarks = ",;|\t ";

bool IsBracketed(std::string_view text);

// Cuts `1,3,9`, `[1, 3, 9]`, `{ann,bo}` or `['ann', 'bo']` into items. One thread at a time.
class ListSplitter {
 public:
  explicit ListSplitter(char mark) : splitter_(mark, std::numeric_limits<size_t>::max()) {}

  // The items that are not empty, until the next split. False if the quotes are not sound.
  bool Split(std::string_view list);
  std::span<const Cell> items() const { return items_; }

 private:
  Splitter splitter_;
  std::vector<Cell> items_;
};

// A user of the sample, and the text that may list its neighbours.
struct ListRow {
  std::string_view head;
  std::string_view list;
};

// How well the rows read as lists with that mark between items: 0 if they do not, and otherwise the
// more the better. Lists are `set_off` if something other than the mark parts them from their
// heads. Without that, further columns of an edge list look much the same, so more is asked.
size_t WeighLists(std::span<const ListRow> rows, char mark, bool set_off);

}  // namespace kith::graphfile
