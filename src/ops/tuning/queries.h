#pragma once

#include <span>
#include <string>
#include <vector>

#include "base/status.h"
#include "ops/observer.h"
#include "placement/plan.h"

namespace kith::ops {

// The queries of a log, as indexes into `users`. Other ids are left out, with a note.
StatusOr<std::vector<placement::Query>> ReadQueries(Observer& observer, const std::string& path,
                                                    std::span<const std::string> users);

}  // namespace kith::ops
