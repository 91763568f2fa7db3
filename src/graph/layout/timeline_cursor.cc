#include "graph/layout/timeline_cursor.h"

#include "base/limits.h"

namespace kith {
namespace {

// Each read takes twice as many posts as the last, between these. The first mostly ends in the
// first page.
constexpr size_t kPostsInFirstRead = 8;
constexpr size_t kMaxPostsInRead = 128;
constexpr size_t kMaxHeadBytes = 16 * kKiB;

}  // namespace

bool TimelineCursor::Open(PageStore& pages) {
  if (std::exchange(is_open_, true)) return false;
  head_ = pages.cache().Find(*slot_, CachedKind::kTimelineHead, type_);
  if (head_ == nullptr) return false;
  std::memcpy(&rest_, head_->bytes().data(), sizeof rest_);
  posts_ = head_->bytes().substr(sizeof rest_);
  return true;
}

void TimelineCursor::ReadMore(PageStore& pages, const keys::TimelineEntry& start, size_t most) {
  std::string from;
  if (read_) {
    from = keys::InTimeline(read_->next);
  } else {
    read_ = std::make_unique<Read>();
    if (head_ != nullptr) read_->posts = head_->bytes().substr(sizeof rest_);
    from = keys::After(keys::Timeline(type_));
    for (std::string_view posts = read_->posts; !posts.empty();) {
      const Post post = TakePost(posts);
      if (posts.empty()) from = keys::After(keys::InTimeline({type_, post.time, post.item}));
    }
  }
  const bool skips = start.time <= std::min(int64_t{rest_.time}, slot_->newest_time);
  if (skips) from = std::max(from, keys::InTimeline(start));
  if (skips || read_->posts.size() > kMaxHeadBytes) {
    CacheHead(pages);
    read_->is_from_top = false;
  }
  if (!read_->is_from_top) read_->posts.clear();

  const size_t count =
      read_->last_count == 0 ? std::min(most, kPostsInFirstRead) : 2 * read_->last_count;
  size_t left = read_->last_count = std::min(count, kMaxPostsInRead);
  const size_t known_bytes = read_->posts.size();
  rest_ = {.time = INT64_MIN, .exists = false};
  pages.Scan(*slot_, from, keys::PrefixEnd(keys::Timeline(type_)),
             read_->is_from_top ? Caching::kPeek : Caching::kFill,
             [&](std::string_view key, std::string_view tail) {
               read_->next = keys::ParseTimeline(key);
               if (left-- == 0) {
                 rest_ = {.time = read_->next.time};
                 return false;
               }
               if (read_->posts.size() == known_bytes)
                 read_->posts.reserve(known_bytes + (left + 1) * (sizeof(Post) + tail.size()));
               const Post post{read_->next.time, read_->next.item,
                               static_cast<uint32_t>(tail.size())};
               read_->posts.append(BytesOf(post)).append(tail);
               return true;
             });
  posts_ = std::string_view(read_->posts).substr(known_bytes);
  // The first post is kept in any case, or the same feed would read it again.
  std::string_view after_first = posts_;
  if (!after_first.empty()) TakePost(after_first);
  read_->wanted_bytes = read_->posts.size() - after_first.size();
  read_->is_worth_caching = read_->is_from_top;
}

void TimelineCursor::CacheHead(PageStore& pages) {
  if (!std::exchange(read_->is_worth_caching, false)) return;
  const std::string_view posts = read_->posts;
  std::string_view unwanted = posts;
  const size_t wanted_bytes = std::min(read_->wanted_bytes, kMaxHeadBytes);
  while (posts.size() - unwanted.size() < wanted_bytes) TakePost(unwanted);
  const std::string_view head = posts.substr(0, posts.size() - unwanted.size());
  const Rest rest = unwanted.empty() ? rest_ : Rest{.time = TakePost(unwanted).time};
  pages.cache().Replace(*slot_, CachedKind::kTimelineHead, type_, {BytesOf(rest), head});
  head_ = nullptr;
}

}  // namespace kith
