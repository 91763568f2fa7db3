// What `kith plan` is asked to do.
#pragma once

#include <vector>

#include "placement/plan.h"
#include "tools/kith/arguments.h"

namespace kith::command {

enum class Study { kMoves, kResize, kRefresh, kCache };

struct PlanRequest {
  // Every combination of the lists, ordered by K, then shards, then policy. All are valid.
  std::vector<placement::Options> plans;
  std::vector<Study> studies;
};

Parameters PlanParameters();

// Every error is a usage error.
StatusOr<PlanRequest> ParsePlanRequest(const Arguments& arguments);

}  // namespace kith::command
