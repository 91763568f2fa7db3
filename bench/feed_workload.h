// Top-N feeds of users chosen uniformly, with a share of new posts.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "closed_loop.h"
#include "feed_store.h"
#include "graphfile/edge_list.h"

namespace kith::bench {

struct FeedOptions {
  uint32_t posts = 10;  // For each user.
  uint32_t post_bytes = 140;
  uint32_t limit = 20;
  double seconds = 10;
  // Before the timed run each user's feed is read once, unless that takes longer than this.
  double warm_up_seconds = 120;
  size_t in_flight = 512;
  double write_share = 0;
  uint64_t seed = 1;
};

struct FeedReport {
  LoopResult loop;
  uint64_t feeds = 0;
  uint64_t writes = 0;
  // Sums over the feeds.
  uint64_t items = 0;
  uint64_t remote_reads = 0;
  uint64_t shards_read = 0;
};

// Gives every user its posts, which follow from its id and the options, and lets the store settle.
Status LoadPosts(FeedStore& store, const std::vector<std::string>& users,
                 const FeedOptions& options);

// Compares the feeds of up to `samples` users with those worked out from `graph` and the posts of
// LoadPosts. Returns how many it compared; DataLoss if one differs.
StatusOr<size_t> CheckFeeds(FeedStore& store, const graphfile::EdgeList& graph,
                            const FeedOptions& options, size_t samples);

// Warms up, then measures. An error in the timed run is counted, and does not end it.
StatusOr<FeedReport> MeasureFeeds(FeedStore& store, const std::vector<std::string>& users,
                                  const FeedOptions& options);

}  // namespace kith::bench
