#pragma once

#include <cstddef>
#include <utility>

#include <absl/container/flat_hash_map.h>

namespace kith {

// A map of bounded size that forgets what has not been used for longest, half at a time. One thread
// at a time.
template <typename Key, typename Value>
class RecentMap {
 public:
  // It keeps at least the last `capacity / 2` keys used. Below 2, it keeps nothing.
  explicit RecentMap(size_t capacity) : half_(capacity / 2) {}

  // Null if absent. The pointer lasts until the next call.
  const Value* Find(const Key& key) {
    if (const auto found = young_.find(key); found != young_.end()) return &found->second;
    auto entry = old_.extract(key);
    if (!entry) return nullptr;
    Set(key, std::move(entry.mapped()));
    return &young_.at(key);
  }

  void Set(const Key& key, Value value) {
    if (half_ == 0) return;
    if (young_.size() >= half_ && !young_.contains(key)) old_ = std::exchange(young_, {});
    old_.erase(key);
    young_.insert_or_assign(key, std::move(value));
  }

 private:
  const size_t half_;
  absl::flat_hash_map<Key, Value> young_;
  absl::flat_hash_map<Key, Value> old_;
};

}  // namespace kith
