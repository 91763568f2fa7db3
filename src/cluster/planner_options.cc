#include "cluster/planner_options.h"

namespace kith {

StatusOr<placement::Options> PlannerOptions(const v1::ClusterSettings& settings) {
  placement::Options options;
  KITH_ASSIGN_OR_RETURN(options.policy, placement::ParsePolicy(settings.policy()));
  options.shards = 0;
  options.replicas = settings.replicas();
  options.locality = settings.locality();
  options.seed = settings.seed();
  options.master_cap = settings.master_cap();
  options.work_cap = settings.work_cap();
  options.groups = settings.groups();
  return options;
}

}  // namespace kith
