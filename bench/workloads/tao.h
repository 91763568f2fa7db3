// The mix of calls that Facebook measured in production: Bronson et al., "TAO: Facebook's
// Distributed Data Store for the Social Graph", USENIX ATC 2013, figure 3 and section 7.
#pragma once

#include "bench/harness/measure.h"
#include "bench/systems/systems.h"

namespace kith::bench {

struct TaoOptions {
  GraphSource graph;
  double write_share = 0.002;
  Timing timing;
};

// `systems` are among KithNames.
StatusOr<Report> CompareTao(const std::vector<std::string>& systems, const SystemOptions& servers,
                            const TaoOptions& options);

}  // namespace kith::bench
