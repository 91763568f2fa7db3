#pragma once

#include <cstddef>
#include <vector>

namespace kith {

// An array with an element for each user. It grows by blocks, so growing never moves more than one
// of them, and wastes no more than that.
template <typename T>
class Column {
 public:
  size_t size() const { return size_; }
  T& operator[](size_t index) { return blocks_[index / kBlock][index % kBlock]; }
  const T& operator[](size_t index) const { return blocks_[index / kBlock][index % kBlock]; }

  // Makes `index` valid.
  void GrowToHold(size_t index) {
    for (; size_ <= index; ++size_) {
      if (size_ % kBlock == 0) blocks_.emplace_back();
      blocks_.back().emplace_back();
    }
  }

 private:
  static constexpr size_t kBlock = 4096;

  std::vector<std::vector<T>> blocks_;
  size_t size_ = 0;
};

}  // namespace kith
