// Replays a trace of rows `a b [time]`, with feed reads mixed in.
#pragma once

#include <limits>

#include "bench/harness/medians.h"
#include "bench/systems/systems.h"

namespace kith::bench {

enum class TraceKind {
  kFriends,   // a and b become friends, and are made if they are new.
  kFollows,   // As kFriends, but a follows b.
  kWall,      // a posts on b's wall. The first time, they become friends.
  kActivity,  // a posts about b. The first time, a follows b.
};

struct ReplayOptions {
  std::string path;
  std::string time_column;  // As `kith import` takes it.
  TraceKind kind = TraceKind::kFriends;
  // This graph is imported first, if it has a path.
  GraphSource graph;
  // Only this many of the earliest rows are replayed.
  uint64_t rows = std::numeric_limits<uint32_t>::max();
  // Seconds of the trace in one second, as an open loop. If 0, flat out with `in_flight`.
  double speed = 0;
  uint32_t in_flight = 256;
  // The feeds read for each write. Their readers are the users of rows that have been written.
  uint32_t reads = 4;
  PostOptions posts;
  uint32_t repeat = kDefaultRepeats;  // Each run has a new cluster.
};

// `systems` are among KithNames.
StatusOr<Report> CompareReplays(const std::vector<std::string>& systems,
                                const SystemOptions& servers, const ReplayOptions& options);

}  // namespace kith::bench
