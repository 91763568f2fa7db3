// A write-through cache that understands what it holds: counts and hot objects, the newest part of
// each list, each user's newest posts, and whom each user reads.
#pragma once

#include <cstdint>
#include <deque>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include <absl/container/flat_hash_map.h>

#include "base/metrics.h"
#include "graph/layout/rows.h"

namespace kith {

// Lists of up to this many users are kept on the stack while a query runs.
inline constexpr size_t kUsualUsersRead = 128;

// Nothing is evicted except by Trim, Apply and Forget, so what a call returns lasts until then.
class RowCache {
 public:
  struct Post {
    int64_t time = 0;
    uint64_t item = 0;
    bool has_audience = false;
    std::string object;  // Empty until Object has been asked for it, and if it is large.
  };

  // The newest objects of one type.
  struct Timeline {
    TypeNumber type = 0;
    bool complete = true;  // Whether the user has no older objects of the type.
    std::vector<Post> posts;
  };

  RowCache(KvStore& store, size_t max_bytes);
  ~RowCache();

  // `key` is that of a count, an object or the user row.
  std::optional<std::string> Get(Slot slot, std::string_view key);
  uint64_t Count(Slot slot, std::string_view list);

  // Readies the processor's cache for reading the timelines, or else the objects, of these users.
  void PrefetchUsers(std::span<const Slot> slots, bool timelines) const;

  // Reading another timeline of the same user may move the result, but not the posts in it.
  Timeline& TimelineOf(Slot slot, TypeNumber type);
  // The encoded object of a post in a timeline of `slot`. If it is too large to keep, the view is
  // of `scratch`.
  std::string_view Object(Slot slot, Post& post, std::string& scratch);

  // Visits the rows of an association list that are in [from, to), but not its count.
  void ScanList(Slot slot, std::string_view list, std::string_view from, std::string_view to,
                KvStore::Visitor visit);

  // The users at the other end of the profile's associations of a local type, in bytewise order.
  std::span<const std::string> Neighbours(Slot slot, TypeNumber type);

  // Updates the cache with a RowBatch that has been committed to the store.
  void Apply(Slot slot, std::string_view batch);
  void Forget(Slot slot);
  // Evicts users until the cache is within its bound.
  void Trim();

  size_t bytes() const { return bytes_; }
  void Report(Metrics& metrics) const;

 private:
  struct User;

  User& Touch(Slot slot);
  // Returns the slot's rows in the store, and counts a miss.
  SlotRows FromStore(Slot slot);
  void Charge(User& user, int64_t bytes);
  void ApplyToTimeline(User& user, std::string_view key, RowValue value);
  void ApplyToList(User& user, std::string_view key, RowValue value);
  void ApplyToNeighbours(User& user, std::string_view key, RowValue value);
  void ApplyToPoint(User& user, std::string_view key, RowValue value);

  KvStore& store_;
  const size_t max_bytes_;
  size_t bytes_ = 0;
  uint64_t lookups_ = 0;
  uint64_t misses_ = 0;
  absl::flat_hash_map<Slot, std::unique_ptr<User>> users_;
  // Second-chance eviction order. Forgotten slots stay until their turn comes.
  std::deque<Slot> clock_;
};

}  // namespace kith
