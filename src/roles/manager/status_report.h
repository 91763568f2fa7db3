#pragma once

#include "roles/manager/failure_detector.h"
#include "roles/manager/twins.h"

namespace kith {

// What follows from the directory and the shards' links. It takes time in proportion to the shards,
// not the users.
v1::GetStatusResponse ReportStatus(const LeaderContext& context, const FailureDetector& detector,
                                   const Twins& twins);

}  // namespace kith
