#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

namespace kith::placement {

// Many short lists, stored end to end.
template <typename T>
class Lists {
 public:
  size_t size() const { return starts_.size() - 1; }
  size_t items() const { return items_.size(); }
  std::span<const T> AllItems() const { return items_; }
  std::span<const T> operator[](size_t list) const {
    return {items_.data() + starts_[list], items_.data() + starts_[list + 1]};
  }

  void Reserve(size_t items) { items_.reserve(items); }
  void Append(std::span<const T> list) {
    items_.insert(items_.end(), list.begin(), list.end());
    starts_.push_back(items_.size());
  }

  // Makes `size` lists. `visit(add)` calls `add(list, item)` for every item, and is run twice.
  template <typename Visit>
  static Lists Collect(size_t size, Visit visit) {
    Lists lists;
    lists.starts_.assign(size + 1, 0);
    visit([&](size_t list, const T& /*item*/) { ++lists.starts_[list + 1]; });
    for (size_t list = 0; list < size; ++list) lists.starts_[list + 1] += lists.starts_[list];
    lists.items_.resize(lists.starts_.back());
    std::vector<size_t> next = lists.starts_;
    visit([&](size_t list, const T& item) { lists.items_[next[list]++] = item; });
    return lists;
  }

 private:
  std::vector<size_t> starts_ = {0};
  std::vector<T> items_;
};

// For each number below `size`, the lists that hold it, in ascending order.
inline Lists<uint32_t> Transpose(const Lists<uint32_t>& lists, size_t size) {
  return Lists<uint32_t>::Collect(size, [&](auto add) {
    for (uint32_t list = 0; list < lists.size(); ++list) {
      for (const uint32_t item : lists[list]) add(item, list);
    }
  });
}

}  // namespace kith::placement
