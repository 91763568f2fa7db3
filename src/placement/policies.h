// The planner of each policy. `options` are valid.
#pragma once

#include <memory>

#include "placement/graph_planner.h"

namespace kith::placement {

// Makes the planner that `options.policy` names.
std::unique_ptr<GraphPlanner> NewPlanner(const Options& options);

std::unique_ptr<GraphPlanner> NewOnlinePlanner(const Options& options);
std::unique_ptr<GraphPlanner> NewPaperPlanner(const Options& options);
std::unique_ptr<GraphPlanner> NewHashPlanner(const Options& options);

}  // namespace kith::placement
