// A user with very many followers against one with few: reading, moving and deleting it.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "dev_cluster.h"

namespace kith::bench {

struct FollowersOptions {
  uint32_t many = 1'000'000;
  uint32_t few = 100;
  uint32_t calls = 20'000;  // For each figure.
  ClusterOptions cluster{.shards = 4, .replicas = 1, .cache_mb = 256};
};

// Microseconds a call, with enough in flight that the network's delay does not hide the work.
struct ReadCost {
  std::string name;
  double many_micros = 0;
  double few_micros = 0;
  // The very first call for the user with many, by itself: no cache has the answer.
  double first_call_micros = 0;
};

struct ChangeCost {
  std::string name;
  double seconds = 0;
  // Of the server.
  size_t resident_bytes_before = 0;
  size_t resident_bytes_peak = 0;
};

struct FollowersReport {
  std::vector<ReadCost> reads;
  std::vector<ChangeCost> changes;
};

// Starts a cluster of its own. It checks every answer, and fails with DataLoss if one is wrong.
StatusOr<FollowersReport> MeasureFollowers(const FollowersOptions& options);

}  // namespace kith::bench
