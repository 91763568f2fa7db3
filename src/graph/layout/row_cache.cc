#include "graph/layout/row_cache.h"

#include <algorithm>
#include <tuple>
#include <utility>

#include <absl/container/inlined_vector.h>

#include "base/ids.h"
#include "base/limits.h"
#include "base/prefetch.h"

namespace kith {
namespace {

constexpr size_t kMaxCachedValueBytes = 8 * kKiB;
constexpr size_t kMaxPointsPerUser = 32;
constexpr size_t kMaxListsPerUser = 16;
constexpr size_t kTimelinePosts = 32;
// The median list of friends fits.
constexpr size_t kListHeadRows = 128;

struct Row {
  std::string key;
  std::string value;
};

struct Point {
  std::string key;
  std::optional<std::string> value;
};

struct ListHead {
  std::string list;
  bool complete = true;
  std::vector<Row> rows;
};

struct NeighbourList {
  TypeNumber type = 0;
  std::vector<std::string> users;
};

int64_t HeapBytes(const std::string& text) {
  return text.size() > std::string().capacity() ? static_cast<int64_t>(text.size()) + 1 : 0;
}
int64_t Cost(const std::string& text) { return int64_t{sizeof(std::string)} + HeapBytes(text); }
int64_t Cost(const Row& row) { return Cost(row.key) + Cost(row.value); }
int64_t Cost(const RowCache::Post& post) { return int64_t{sizeof post} + HeapBytes(post.object); }
int64_t Cost(const Point& point) {
  return int64_t{sizeof point} + HeapBytes(point.key) + (point.value ? HeapBytes(*point.value) : 0);
}

template <typename T>
int64_t CostOfAll(const std::vector<T>& elements) {
  int64_t cost = 0;
  for (const T& element : elements) cost += Cost(element);
  return cost;
}
int64_t Cost(const ListHead& head) { return int64_t{sizeof head} + CostOfAll(head.rows); }

// Brings the head of a sorted list up to date with one row, and returns the change in its cost.
// `at` is where the row is or belongs.
template <typename T>
int64_t UpdateHead(std::vector<T>& head, bool& complete, size_t max_size,
                   typename std::vector<T>::iterator at, bool present, std::optional<T> row) {
  // A row past an incomplete head may have others before it that are not here.
  if (!complete && at == head.end()) return 0;
  int64_t change = 0;
  if (present) {
    change -= Cost(*at);
    at = head.erase(at);
  }
  if (row) {
    change += Cost(*row);
    head.insert(at, std::move(*row));
  }
  if (head.size() > max_size) {
    change -= Cost(head.back());
    head.pop_back();
    complete = false;
  }
  return change;
}

}  // namespace

struct RowCache::User {
  bool used = false;
  int64_t bytes = 0;
  absl::InlinedVector<Timeline, 1> timelines;
  std::vector<NeighbourList> neighbours;
  std::vector<Point> points;
  std::vector<ListHead> lists;
};

RowCache::RowCache(KvStore& store, size_t max_bytes) : store_(store), max_bytes_(max_bytes) {}
RowCache::~RowCache() = default;

RowCache::User& RowCache::Touch(Slot slot) {
  ++lookups_;
  std::unique_ptr<User>& user = users_[slot];
  if (user) {
    user->used = true;
  } else {
    user = std::make_unique<User>();
    Charge(*user, sizeof(User) + 4 * sizeof(Slot));
    clock_.push_back(slot);
  }
  return *user;
}

SlotRows RowCache::FromStore(Slot slot) {
  ++misses_;
  return {store_, slot};
}

void RowCache::Report(Metrics& metrics) const {
  metrics.Counter("kith_cache_hits_total", "Reads that the shard's cache answered.",
                  lookups_ - misses_);
  metrics.Counter("kith_cache_misses_total", "Reads that it passed to RocksDB.", misses_);
  metrics.Gauge("kith_cache_bytes", "What the shard's cache holds.", bytes_);
}

void RowCache::Charge(User& user, int64_t bytes) {
  user.bytes += bytes;
  bytes_ += bytes;
}

std::optional<std::string> RowCache::Get(Slot slot, std::string_view key) {
  User& user = Touch(slot);
  const auto point = std::ranges::find(user.points, key, &Point::key);
  if (point != user.points.end()) return point->value;

  std::optional<std::string> value = FromStore(slot).Get(key);
  if (value && value->size() > kMaxCachedValueBytes) return value;
  if (user.points.size() == kMaxPointsPerUser) {
    Charge(user, -Cost(user.points.front()));
    user.points.erase(user.points.begin());
  }
  user.points.push_back({std::string(key), value});
  Charge(user, Cost(user.points.back()));
  return value;
}

uint64_t RowCache::Count(Slot slot, std::string_view list) {
  return DecodeCount(Get(slot, list).value_or(""));
}

void RowCache::PrefetchUsers(std::span<const Slot> slots, bool timelines) const {
  for (const Slot slot : slots) users_.prefetch(slot);
  absl::InlinedVector<const User*, kUsualUsersRead> users;
  for (const Slot slot : slots) {
    const auto found = users_.find(slot);
    if (found != users_.end()) Prefetch(users.emplace_back(found->second.get()), sizeof(User));
  }
  for (const User* user : users) {
    if (!timelines) {
      Prefetch(user->points.data(), user->points.size() * sizeof(Point));
      continue;
    }
    for (const Timeline& timeline : user->timelines) {
      if (!timeline.posts.empty()) Prefetch(timeline.posts.data(), 2 * sizeof(Post));
    }
  }
}

RowCache::Timeline& RowCache::TimelineOf(Slot slot, TypeNumber type) {
  User& user = Touch(slot);
  for (Timeline& timeline : user.timelines) {
    if (timeline.type == type) return timeline;
  }
  Timeline& timeline = user.timelines.emplace_back();
  timeline.type = type;
  const std::string list = keys::Timeline(type);
  FromStore(slot).Scan(keys::After(list), keys::PrefixEnd(list),
                       [&](std::string_view key, std::string_view value) {
                         timeline.complete = timeline.posts.size() < kTimelinePosts;
                         if (!timeline.complete) return false;
                         const keys::TimelineEntry entry = keys::ParseTimeline(key);
                         timeline.posts.push_back({entry.time, entry.item, value == kHasAudience});
                         return true;
                       });
  timeline.posts.shrink_to_fit();
  Charge(user, int64_t{sizeof timeline} + CostOfAll(timeline.posts));
  return timeline;
}

std::string_view RowCache::Object(Slot slot, Post& post, std::string& scratch) {
  if (!post.object.empty()) {
    ++lookups_;
    return post.object;
  }
  User& user = Touch(slot);
  scratch = FromStore(slot).Get(keys::Object(post.item)).value_or("");
  if (scratch.size() > kMaxCachedValueBytes) return scratch;
  post.object = scratch;
  Charge(user, HeapBytes(post.object));
  return post.object;
}

void RowCache::ScanList(Slot slot, std::string_view list, std::string_view from,
                        std::string_view to, KvStore::Visitor visit) {
  const SlotRows rows(store_, slot);
  User& user = Touch(slot);
  auto head = std::ranges::find(user.lists, list, &ListHead::list);
  if (head == user.lists.end()) {
    if (user.lists.size() == kMaxListsPerUser) {
      Charge(user, -Cost(user.lists.front()));
      user.lists.erase(user.lists.begin());
    }
    head = user.lists.insert(user.lists.end(), {.list = std::string(list)});
    ++misses_;
    rows.Scan(keys::After(list), keys::PrefixEnd(list),
              [&](std::string_view key, std::string_view value) {
                head->complete =
                    head->rows.size() < kListHeadRows && value.size() <= kMaxCachedValueBytes;
                if (head->complete) head->rows.push_back({std::string(key), std::string(value)});
                return head->complete;
              });
    Charge(user, Cost(*head));
  }
  for (const Row& row : head->rows) {
    if (row.key < from) continue;
    if (row.key >= to || !visit(row.key, row.value)) return;
  }
  if (head->complete) return;
  const std::string rest = keys::After(head->rows.empty() ? list : head->rows.back().key);
  rows.Scan(std::max<std::string_view>(from, rest), to, visit);
}

std::span<const std::string> RowCache::Neighbours(Slot slot, TypeNumber type) {
  User& user = Touch(slot);
  const auto known = std::ranges::find(user.neighbours, type, &NeighbourList::type);
  if (known != user.neighbours.end()) {
    Prefetch(known->users.data(), known->users.size() * sizeof(std::string));
    return known->users;
  }

  NeighbourList& list = user.neighbours.emplace_back(NeighbourList{.type = type});
  FromStore(slot).ScanPrefix(keys::Links(kProfileItem, type),
                             [&](std::string_view key, std::string_view) {
                               list.users.emplace_back(keys::ParseLink(key).other);
                               return true;
                             });
  list.users.shrink_to_fit();
  Charge(user, int64_t{sizeof list} + CostOfAll(list.users));
  return list.users;
}

void RowCache::Apply(Slot slot, std::string_view batch) {
  const auto found = users_.find(slot);
  if (found == users_.end()) return;
  User& user = *found->second;
  ForEachRow(batch, [&](std::string_view key, RowValue value) {
    const bool in_timeline = key.starts_with(keys::kTimelineRow);
    if (key.starts_with(keys::kLinkRow)) {
      ApplyToNeighbours(user, key, value);
    } else if ((!in_timeline && !key.starts_with(keys::kAssociationRow)) ||
               keys::ListOf(key) == key) {
      ApplyToPoint(user, key, value);
    } else if (in_timeline) {
      ApplyToTimeline(user, key, value);
    } else {
      ApplyToList(user, key, value);
    }
  });
}

void RowCache::ApplyToPoint(User& user, std::string_view key, RowValue value) {
  const auto point = std::ranges::find(user.points, key, &Point::key);
  if (point != user.points.end()) {
    Charge(user, -Cost(*point));
    if (value && value->size() > kMaxCachedValueBytes) {
      user.points.erase(point);
    } else {
      point->value = value;
      Charge(user, Cost(*point));
    }
  }
  if (!key.starts_with(keys::kObjectRow)) return;
  const uint64_t item = keys::ParseNumber(key);
  for (Timeline& timeline : user.timelines) {
    const auto post = std::ranges::find(timeline.posts, item, &Post::item);
    if (post == timeline.posts.end()) continue;
    Charge(user, -HeapBytes(post->object));
    std::string().swap(post->object);
  }
}

void RowCache::ApplyToTimeline(User& user, std::string_view key, RowValue value) {
  const keys::TimelineEntry entry = keys::ParseTimeline(key);
  auto* const found = std::ranges::find(user.timelines, entry.type, &Timeline::type);
  if (found == user.timelines.end()) return;
  Timeline& timeline = *found;
  const auto at = std::ranges::find_if(timeline.posts, [&](const Post& post) {
    return std::tie(post.time, post.item) <= std::tie(entry.time, entry.item);
  });
  const bool present =
      at != timeline.posts.end() && at->time == entry.time && at->item == entry.item;
  std::optional<Post> post;
  if (value) post = Post{entry.time, entry.item, *value == kHasAudience};
  Charge(user, UpdateHead(timeline.posts, timeline.complete, kTimelinePosts, at, present,
                          std::move(post)));
  if (!timeline.complete && timeline.posts.size() < kTimelinePosts / 2) {
    Charge(user, -int64_t{sizeof timeline} - CostOfAll(timeline.posts));
    user.timelines.erase(found);  // Worn down by deletions; the next read fills it again.
  }
}

void RowCache::ApplyToList(User& user, std::string_view key, RowValue value) {
  const auto head = std::ranges::find(user.lists, keys::ListOf(key), &ListHead::list);
  if (head == user.lists.end()) return;
  const bool fits = !value || value->size() <= kMaxCachedValueBytes;
  if (fits) {
    const auto at =
        std::ranges::find_if(head->rows, [&](const Row& row) { return row.key >= key; });
    const bool present = at != head->rows.end() && at->key == key;
    std::optional<Row> row;
    if (value) row = Row{std::string(key), std::string(*value)};
    Charge(user,
           UpdateHead(head->rows, head->complete, kListHeadRows, at, present, std::move(row)));
  }
  if (!fits || (!head->complete && head->rows.size() < kListHeadRows / 2)) {
    Charge(user, -Cost(*head));
    user.lists.erase(head);
  }
}

void RowCache::ApplyToNeighbours(User& user, std::string_view key, RowValue value) {
  const keys::Half half = keys::ParseLink(key);
  const auto list = std::ranges::find(user.neighbours, half.type, &NeighbourList::type);
  if (half.item != kProfileItem || list == user.neighbours.end()) return;
  const auto at = std::lower_bound(list->users.begin(), list->users.end(), half.other);
  const bool present = at != list->users.end() && *at == half.other;
  if (value && !present) {
    Charge(user, Cost(*list->users.emplace(at, half.other)));
  } else if (!value && present) {
    Charge(user, -Cost(*at));
    list->users.erase(at);
  }
}

void RowCache::Forget(Slot slot) {
  const auto found = users_.find(slot);
  if (found == users_.end()) return;
  bytes_ -= found->second->bytes;
  users_.erase(found);
  if (clock_.size() > 2 * users_.size()) {
    std::erase_if(clock_, [this](Slot other) { return !users_.contains(other); });
  }
}

void RowCache::Trim() {
  while (bytes_ > max_bytes_ && !clock_.empty()) {
    const Slot slot = clock_.front();
    clock_.pop_front();
    const auto found = users_.find(slot);
    if (found == users_.end()) continue;
    if (std::exchange(found->second->used, false)) {
      clock_.push_back(slot);
    } else {
      Forget(slot);
    }
  }
}

}  // namespace kith
