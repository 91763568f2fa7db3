// Datasets: the build against PostgreSQL, look-ups against RocksDB, and feeds during a push.
#pragma once

#include "bench/workloads/feed.h"

namespace kith::bench {

struct DatasetOptions {
  std::vector<std::string> parts = {"build", "lookup", "push"};
  double megabytes = 2000;  // The size of all the values together.
  uint32_t value_bytes = 1024;
  double push_mb_per_second = 32;
  // The live load during the push, and the length of every timed run.
  FeedOptions feed;
};

StatusOr<Report> MeasureDatasets(const SystemOptions& servers, const DatasetOptions& options);

}  // namespace kith::bench
