// Walks one timeline, newest first: through its cached *head*, and then through the pages.
//
// The head has only as many posts as readers have wanted, and the time of the next. It grows when a
// walk from the top gets further.
#pragma once

#include <cstring>
#include <memory>
#include <string>

#include "base/prefetch.h"
#include "graph/layout/object_rows.h"
#include "graph/layout/page_store.h"

namespace kith {

// It points into the cache until Close, and the slot must not change meanwhile.
class TimelineCursor {
 public:
  // It reads nothing.
  TimelineCursor(const SlotPages& slot, TypeNumber type) : slot_(&slot), type_(type) {}

  void PrefetchHead() const { Prefetch(slot_->cached, kUsualHeadBytes); }
  // Takes up the cached head. False if there is none, or if it has been called before.
  bool Open(PageStore& pages);
  bool is_open() const { return is_open_; }
  // Instead of Open: puts the cursor at the end.
  void SkipAll() { rest_ = {.time = INT64_MIN, .exists = false}; }
  // Reads up to `most` more posts, and no newer than `start`. Call it when Next has returned false,
  // unless the cursor is at the end.
  void ReadMore(PageStore& pages, const keys::TimelineEntry& start, size_t most);
  // Caches what was wanted of the posts that have been read, and frees them.
  void Close(PageStore& pages) {
    if (read_) CacheHead(pages);
    read_.reset();
  }

  // Moves to the next post that is in memory. If there is none, time() becomes that of the next on
  // the disk.
  bool Next() {
    if (posts_.empty()) {
      post_.time = rest_.time;
      return false;
    }
    post_ = TakePost(posts_);
    return true;
  }
  // After Next has returned false: whether there are no more posts at all.
  bool is_at_end() const { return !rest_.exists; }
  // The reader has looked at this post, so the head should reach it.
  void MarkWanted() {
    if (read_) read_->wanted_bytes = read_->posts.size() - posts_.size();
  }

  TypeNumber type() const { return type_; }
  int64_t time() const { return post_.time; }
  uint64_t item() const { return post_.item; }
  ObjectTail tail() const {
    return ObjectTail({posts_.data() - post_.tail_bytes, post_.tail_bytes});
  }

 private:
  static constexpr size_t kUsualHeadBytes = 384;

  // A head is a Rest and then its posts. Each is a Post and then its tail.
  struct [[gnu::packed]] Post {
    int64_t time = 0;
    uint64_t item = 0;
    uint32_t tail_bytes = 0;
  };
  // What follows the posts that are in memory.
  struct [[gnu::packed]] Rest {
    int64_t time = INT64_MAX;
    bool exists = true;
  };
  struct Read {
    std::string posts;
    bool is_from_top = true;  // Then `posts` begins with those of the old head.
    bool is_worth_caching = false;
    size_t wanted_bytes = 0;
    size_t last_count = 0;
    keys::TimelineEntry next;  // The first post after `posts`.
  };

  static Post TakePost(std::string_view& posts) {
    Post post;
    std::memcpy(&post, posts.data(), sizeof post);
    posts.remove_prefix(sizeof post + post.tail_bytes);
    return post;
  }

  void CacheHead(PageStore& pages);

  const SlotPages* slot_;
  TypeNumber type_;
  bool is_open_ = false;
  Post post_;
  Rest rest_;
  std::string_view posts_;  // Those after `post_`.
  const CachedItem* head_ = nullptr;
  std::unique_ptr<Read> read_;
};

}  // namespace kith
