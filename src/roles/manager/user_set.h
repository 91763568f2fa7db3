#pragma once

#include <cstdint>
#include <vector>

#include "cluster/entry_store.h"

namespace kith {

// A set of users, in a bit for each. The calls on whole sets take about 0.1 ms for ten million.
class UserSet {
 public:
  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  bool Contains(UserIndex user) const {
    return user / kBits < words_.size() && (words_[user / kBits] & BitOf(user)) != 0;
  }

  void Insert(UserIndex user);
  // Returns whether it was there.
  bool Erase(UserIndex user);
  // Removes and returns the next user after the last one taken, going round. There must be one.
  UserIndex Take();
  // The first `most` users.
  std::vector<UserIndex> First(size_t most) const;

  // Every index below `limit`.
  static UserSet Below(UserIndex limit);
  void InsertAll(const UserSet& other);
  void EraseAll(const UserSet& other);

 private:
  static constexpr UserIndex kBits = 64;
  static uint64_t BitOf(UserIndex user) { return uint64_t{1} << (user % kBits); }

  std::vector<uint64_t> words_;
  size_t size_ = 0;
  size_t next_ = 0;
};

}  // namespace kith
