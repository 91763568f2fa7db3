#include "roles/manager/user_set.h"

#include <bit>

#include "base/check.h"

namespace kith {

void UserSet::Insert(UserIndex user) {
  if (Contains(user)) return;
  if (user / kBits >= words_.size()) words_.resize(user / kBits + 1);
  words_[user / kBits] |= BitOf(user);
  ++size_;
}

bool UserSet::Erase(UserIndex user) {
  if (!Contains(user)) return false;
  words_[user / kBits] &= ~BitOf(user);
  --size_;
  return true;
}

UserIndex UserSet::Take() {
  KITH_CHECK(!empty());
  while (true) {
    if (next_ / kBits >= words_.size()) next_ = 0;
    const uint64_t rest = words_[next_ / kBits] >> (next_ % kBits);
    if (rest != 0) {
      next_ += std::countr_zero(rest);
      Erase(next_);
      return next_++;
    }
    next_ += kBits - next_ % kBits;
  }
}

std::vector<UserIndex> UserSet::First(size_t most) const {
  most = std::min(most, size_);
  std::vector<UserIndex> users;
  for (size_t word = 0; users.size() < most; ++word) {
    for (uint64_t rest = words_[word]; rest != 0 && users.size() < most; rest &= rest - 1)
      users.push_back(word * kBits + std::countr_zero(rest));
  }
  return users;
}

UserSet UserSet::Below(UserIndex limit) {
  UserSet all;
  all.words_.assign(limit / kBits, UINT64_MAX);
  all.words_.push_back(BitOf(limit) - 1);
  all.size_ = limit;
  return all;
}

void UserSet::InsertAll(const UserSet& other) {
  if (other.empty()) return;
  words_.resize(std::max(words_.size(), other.words_.size()));
  for (size_t word = 0; word < other.words_.size(); ++word) {
    size_ += std::popcount(other.words_[word] & ~words_[word]);
    words_[word] |= other.words_[word];
  }
}

void UserSet::EraseAll(const UserSet& other) {
  if (empty() || other.empty()) return;
  for (size_t word = 0; word < std::min(words_.size(), other.words_.size()); ++word) {
    size_ -= std::popcount(other.words_[word] & words_[word]);
    words_[word] &= ~other.words_[word];
  }
}

}  // namespace kith
