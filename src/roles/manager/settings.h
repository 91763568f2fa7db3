#pragma once

#include "base/status.h"
#include "kith/v1/admin.pb.h"

namespace kith {

// FailedPrecondition, naming a difference, unless the two are the same.
Status CheckSameSettings(const v1::ClusterSettings& stored, const v1::ClusterSettings& given);

}  // namespace kith
