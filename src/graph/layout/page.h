// A page: the rows of one range of keys, sorted and packed into one value of the store.
// docs/storage-formats.md has the bytes.
#pragma once

#include <array>
#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>
#include <vector>

#include "base/bytes.h"

namespace kith {

inline constexpr size_t kMaxRowKeyBytes = 255;
// A page is cut when it outgrows this. A row of half as much is then given a page of its own.
inline constexpr size_t kUsualPageBytes = 4096;

// Safe on any bytes, which must outlive it.
class PageReader {
 public:
  explicit PageReader(std::string_view page) : rest_(page) {
    const size_t size = TakeFixed(rest_, 1);
    end_ = TakeBytes(rest_, size);
    is_malformed_ = size == 0 || end_.size() != size;
    if (is_malformed_) rest_ = {};
  }

  // The page's range of keys stops before this one.
  std::string_view end() const { return end_; }

  // Moves to the next row. False after the last, or if the page is malformed there.
  bool Next() {
    if (rest_.empty()) return false;
    is_malformed_ = !TakeRow();
    if (is_malformed_) rest_ = {};
    return !is_malformed_;
  }

  // The key lasts until the next row.
  std::string_view key() const { return {key_.data(), key_size_}; }
  std::string_view value() const { return value_; }
  bool is_malformed() const { return is_malformed_; }

 private:
  bool TakeRow() {
    if (rest_.size() < 2) return false;
    const size_t kept = static_cast<uint8_t>(rest_[0]);
    const size_t added = static_cast<uint8_t>(rest_[1]);
    rest_.remove_prefix(2);
    uint64_t value_size = 0;
    if (!TryTakeVarint(rest_, value_size) || kept > key_size_ || kept + added > kMaxRowKeyBytes ||
        added > rest_.size() || value_size > rest_.size() - added) {
      return false;
    }
    std::memcpy(key_.data() + kept, rest_.data(), added);
    key_size_ = kept + added;
    value_ = {rest_.data() + added, value_size};
    rest_.remove_prefix(added + value_size);
    return true;
  }

  std::string_view rest_;
  std::string_view end_;
  std::string_view value_;
  size_t key_size_ = 0;
  bool is_malformed_ = false;
  std::array<char, kMaxRowKeyBytes> key_;
};

class PageWriter {
 public:
  // Keys must ascend, and have 1 to kMaxRowKeyBytes bytes.
  void Add(std::string_view key, std::string_view value);
  // Adds nothing, and returns false, if the key is not such a one.
  bool TryAdd(std::string_view key, std::string_view value);

  bool empty() const { return rows_.empty(); }
  size_t bytes() const { return rows_.size(); }
  std::string_view last_key() const { return {last_key_.data(), last_key_size_}; }

  // Returns the page, whose range stops before `end`, and starts another.
  std::string Finish(std::string_view end);

 private:
  std::string rows_;
  size_t last_key_size_ = 0;
  std::array<char, kMaxRowKeyBytes> last_key_;
};

// Cuts a well-formed page into pages of at most about kUsualPageBytes, in order. A large row's
// range holds no other key, so no later write to a neighbour rewrites it. The last of the pages
// may therefore end before `page` did.
std::vector<std::string> CutPage(std::string page);

}  // namespace kith
