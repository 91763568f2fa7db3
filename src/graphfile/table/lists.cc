#include "graphfile/table/lists.h"

#include <algorithm>
#include <deque>
#include <set>
#include <string>

#include "graphfile/ids.h"
#include "graphfile/text.h"

namespace kith::graphfile {
namespace {

// What the rows hold when they are read as lists.
struct Reading {
  ValueSet heads;
  ValueSet ends;   // The heads and first items, which an edge list would have too.
  ValueSet later;  // The other items.
  ValueSet items;
  std::set<size_t> lengths;  // Of the lists that are not empty.
  size_t long_lists = 0;
  size_t bracketed = 0;
  std::deque<std::string> texts;  // What the sets refer to.
};

bool Read(std::span<const ListRow> rows, char mark, Reading& reading) {
  ListSplitter splitter(mark);
  for (const auto& [head, list] : rows) {
    // Then it is ids that have the mark, as in "Lee, Ann".
    if (Contains(head, {&mark, 1}) || IsBracketed(head) || !splitter.Split(list)) return false;
    reading.heads.Add(head);
    reading.ends.Add(head);
    const std::span<const Cell> items = splitter.items();
    for (const Cell& item : items) {
      if (Contains(item.text, "\t") && !IsBracketed(list)) return false;
      const std::string& text = reading.texts.emplace_back(item.text);
      reading.items.Add(text);
      (&item == items.data() ? reading.ends : reading.later).Add(text);
    }
    if (!items.empty()) reading.lengths.insert(items.size());
    reading.long_lists += items.size() > 1 ? 1 : 0;
    reading.bracketed += IsBracketed(list) || list.empty() ? 1 : 0;
  }
  return true;
}

}  // namespace

bool IsBracketed(std::string_view text) {
  return text.size() >= 2 && IsOneOf(std::string{text.front(), text.back()}, {"[]", "{}", "()"});
}

bool ListSplitter::Split(std::string_view list) {
  if (list == "set()") list = {};  // Python's empty set.
  splitter_.Split(IsBracketed(list) ? Trim(list.substr(1, list.size() - 2)) : list);
  items_.clear();
  for (Cell item : splitter_.cells()) {
    if (!item.quoted && item.text.size() > 2 && item.text.starts_with('\'') &&
        item.text.ends_with('\'')) {
      item = {item.text.substr(1, item.text.size() - 2), true};
    }
    if (!item.text.empty()) items_.push_back(item);
  }
  return splitter_.quotes() == Splitter::Quotes::kSound && splitter_.attributes().empty();
}

size_t WeighLists(std::span<const ListRow> rows, char mark, bool set_off) {
  Reading lists;
  if (!Read(rows, mark, lists) || lists.items.cells() == 0) return 0;
  const Shape shape = lists.heads.shape();
  if (shape != lists.items.shape()) return 0;
  const size_t weight = 1 + lists.items.SharedWith(lists.heads);
  if (set_off && IsNearlyAll(lists.bracketed, rows.size())) return weight;
  if (lists.long_lists * (set_off ? 20 : 4) < rows.size()) return 0;

  const size_t shared = lists.later.SharedWith(lists.ends);
  const bool are_users = shared * 2 > std::min(lists.later.distinct(), lists.ends.distinct());
  if (lists.lengths.size() == 1) {
    return set_off && shared * 2 >= lists.heads.distinct() ? weight : 0;
  }
  // In a large graph, few of the sample's neighbours have their own lines in it.
  if (set_off) return are_users || (shape != Shape::kWord && lists.lengths.size() > 2) ? weight : 0;
  // One more number in some rows may be a weight, and so may every second number.
  const auto is_even = [](size_t length) { return length % 2 == 0; };
  const bool may_be_weights =
      shape == Shape::kNumber && (*lists.lengths.rbegin() < 3 ||
                                  (rows.size() > 5 && std::ranges::all_of(lists.lengths, is_even)));
  return are_users && !may_be_weights && lists.long_lists > 1 ? weight : 0;
}

}  // namespace kith::graphfile
