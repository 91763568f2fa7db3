#include "placement/policies.h"

namespace kith::placement {

std::unique_ptr<GraphPlanner> NewPlanner(const Options& options) {
  switch (options.policy) {
    case Policy::kPaper:
      return NewPaperPlanner(options);
    case Policy::kHash:
    case Policy::kFull:
      return NewHashPlanner(options);
    default:
      return NewOnlinePlanner(options);
  }
}

StatusOr<std::unique_ptr<Planner>> Planner::Create(const Options& options) {
  KITH_RETURN_IF_ERROR(Validate(options));
  return std::unique_ptr<Planner>(NewPlanner(options));
}

}  // namespace kith::placement
