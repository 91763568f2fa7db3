#pragma once

#include "base/status.h"
#include "kith/v1/admin.pb.h"
#include "placement/planner.h"

namespace kith {

// How a cluster with these settings places its users. The result has no shards yet.
StatusOr<placement::Options> PlannerOptions(const v1::ClusterSettings& settings);

}  // namespace kith
