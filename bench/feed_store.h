// What a system must do to take part in the feed workload.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "base/executor.h"
#include "base/status.h"

namespace kith::bench {

struct Post {
  std::string user;
  int64_t time = 0;
  std::string text;

  bool operator==(const Post&) const = default;
};

// What one timed feed returned, and what it cost.
struct FeedSummary {
  uint32_t items = 0;
  uint32_t remote_reads = 0;
  uint32_t shards_read = 0;
};

// A client of a system that holds the graph. Callbacks run one at a time, never inside a call, and
// may make further calls.
class FeedStore {
 public:
  virtual ~FeedStore() = default;

  // Gives one user these posts, but for as many of the first as it has posts already.
  virtual void Fill(std::vector<Post> posts, Callback<const Status&> done) = 0;
  // Returns when every write can be read everywhere.
  virtual Status Settle() = 0;

  virtual void Write(Post post, Callback<const Status&> done) = 0;
  // Fetches and decodes the newest posts of the user and of those it reads.
  virtual void Read(const std::string& user, uint32_t limit,
                    Callback<const Status&, const FeedSummary&> done) = 0;
  // The same, waiting for the posts themselves.
  virtual StatusOr<std::vector<Post>> ReadPosts(const std::string& user, uint32_t limit) = 0;
};

}  // namespace kith::bench
