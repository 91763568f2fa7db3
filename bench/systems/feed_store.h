// What a system must do to take part in the feed and write workloads.
#pragma once

#include <cstdint>
#include <vector>

#include "base/executor.h"
#include "base/status.h"
#include "bench/harness/data.h"

namespace kith::bench {

// What one feed returned, and what it cost.
struct FeedSummary {
  uint32_t items = 0;
  uint32_t remote_reads = 0;
  uint32_t shards_read = 1;
};

// A client of a system that holds a FeedData. Callbacks run one at a time, never inside a call, and
// may make further calls.
class FeedStore {
 public:
  using ReadDone = Callback<const Status&, const FeedSummary&>;

  virtual ~FeedStore() = default;

  // `done` runs when the post is on disk.
  virtual void Write(Post post, Callback<const Status&> done) = 0;
  // Fetches and decodes the newest posts of the user and of those it reads. They are copied to
  // `posts` unless that is null.
  virtual void Read(UserNumber user, std::vector<Post>* posts, ReadDone done) = 0;
};

}  // namespace kith::bench
