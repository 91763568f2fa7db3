#pragma once

#include "base/status.h"
#include "kith/v1/admin.pb.h"
#include "placement/planner.h"

namespace kith {

// With no shards.
StatusOr<placement::Options> PlannerOptions(const v1::ClusterSettings& settings);

// FailedPrecondition, naming a difference, unless the two are the same.
Status CheckSameSettings(const v1::ClusterSettings& stored, const v1::ClusterSettings& given);

}  // namespace kith
