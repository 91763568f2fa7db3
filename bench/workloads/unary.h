// Unary feeds from a plain gRPC client: `kithd dev` against a server that does no work.
#pragma once

#include "bench/workloads/feed.h"

namespace kith::bench {

// The word after kith-bench that runs ServeFixedReply.
inline constexpr char kEmptyServerCommand[] = "empty-server";

StatusOr<Report> CompareUnary(SystemOptions servers, const FeedOptions& options);

// Answers every Graph.Feed with the file's bytes. It prints its address, and serves until its input
// ends.
Status ServeFixedReply(const std::string& path);

}  // namespace kith::bench
