// Rendered home pages: posts with their authors, three counts and "I liked it", without the users
// that are muted or blocked. New posts and likes are mixed in.
#pragma once

#include "bench/workloads/feed.h"

namespace kith::bench {

struct PageLoadOptions {
  PageOptions data;
  double like_share = 0.05;  // Of the operations.
};

// Starts, loads, checks, measures and stops each system in turn.
StatusOr<Report> ComparePages(const std::vector<std::string>& systems, const SystemOptions& servers,
                              const FeedOptions& feed, const PageLoadOptions& options);

}  // namespace kith::bench
