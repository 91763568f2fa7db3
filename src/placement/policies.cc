#include "placement/policies.h"

#include "base/limits.h"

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
  Options grown = options;  // An empty planner must be valid once it has shards.
  if (options.shards == 0 && options.weights.empty()) grown.shards = kMaxShards;
  KITH_RETURN_IF_ERROR(Validate(grown));
  return std::unique_ptr<Planner>(NewPlanner(options));
}

}  // namespace kith::placement
