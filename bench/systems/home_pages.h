// What a system must do to take part in the workload of home pages.
#pragma once

#include <vector>

#include "bench/harness/page_data.h"
#include "bench/systems/feed_store.h"

namespace kith::bench {

// What a client has found in a page's reply. Each reads every part of every row, as it would to
// render them.
struct PageSummary {
  void Add(std::string_view text, std::string_view author_name, const ReactionCounts& counts,
           bool is_liked) {
    ++items;
    bytes += text.size() + author_name.size();
    reactions += counts[kLike] + counts[kRepost] + counts[kComment];
    liked += is_liked ? 1 : 0;
  }
  PageSummary& operator+=(const PageSummary& other) {
    items += other.items;
    bytes += other.bytes;
    reactions += other.reactions;
    liked += other.liked;
    remote_reads += other.remote_reads;
    return *this;
  }

  uint64_t items = 0;
  uint64_t bytes = 0;
  uint64_t reactions = 0;
  uint64_t liked = 0;
  uint64_t remote_reads = 0;
};

// A client of a system that holds a PageData. Callbacks are as for a FeedStore.
class HomePages {
 public:
  using ReadDone = Callback<const Status&, const PageSummary&>;

  virtual ~HomePages() = default;

  // `done` runs when the write is on disk. A second like of one post by one user changes no count.
  virtual void Write(Post post, Callback<const Status&> done) = 0;
  virtual void Like(UserNumber user, uint64_t post, Callback<const Status&> done) = 0;
  // The rows are copied to `rows` unless that is null.
  virtual void Read(UserNumber user, std::vector<PageRow>* rows, ReadDone done) = 0;
};

}  // namespace kith::bench
