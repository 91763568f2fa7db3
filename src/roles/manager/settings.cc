#include "roles/manager/settings.h"

#include "cluster/planner_options.h"
#include "roles/manager/manager.h"

namespace kith {
namespace {

constexpr double kDefaultLoadThreshold = 1.2;

}  // namespace

v1::ClusterSettings DefaultSettings(uint32_t replicas) {
  const placement::Options defaults;
  v1::ClusterSettings settings;
  settings.set_replicas(replicas);
  settings.set_min_copies(std::max<uint32_t>(1, replicas));
  settings.set_policy(std::string(placement::PolicyName(defaults.policy)));
  settings.set_locality(defaults.locality);
  settings.set_seed(defaults.seed);
  settings.set_master_cap(defaults.master_cap);
  settings.set_work_cap(defaults.work_cap);
  settings.set_groups(defaults.groups);
  settings.set_load_threshold(kDefaultLoadThreshold);
  return settings;
}

Status ValidateSettings(const v1::ClusterSettings& settings) {
  KITH_ASSIGN_OR_RETURN(placement::Options options, PlannerOptions(settings));
  options.shards = kMaxShards;
  KITH_RETURN_IF_ERROR(placement::Validate(options));
  if (options.policy == placement::Policy::kSocialHash && settings.locality()) {
    return InvalidArgument("social-hash keeps no extra copies, so locality must be off");
  }
  if (!(settings.load_threshold() >= 1)) {
    return InvalidArgument("load-threshold is {}, but must be 1 or more",
                           settings.load_threshold());
  }
  if (settings.min_copies() < 1 || settings.min_copies() > settings.replicas() + 1) {
    return InvalidArgument("min-copies is {}, but must be from 1 to K+1, which is {}",
                           settings.min_copies(), settings.replicas() + 1);
  }
  return OkStatus();
}

Status CheckSameSettings(const v1::ClusterSettings& stored, const v1::ClusterSettings& given) {
  Status status;
  const auto compare = [&](std::string_view name, const auto& was, const auto& now) {
    if (was == now) return;
    status.Update(FailedPrecondition("the cluster was made with other settings: {} {}, not {}",
                                     name, was, now));
  };
  compare("replicas", stored.replicas(), given.replicas());
  compare("min-copies", stored.min_copies(), given.min_copies());
  compare("policy", stored.policy(), given.policy());
  compare("locality", stored.locality(), given.locality());
  compare("seed", stored.seed(), given.seed());
  compare("master-cap", stored.master_cap(), given.master_cap());
  compare("work-cap", stored.work_cap(), given.work_cap());
  compare("groups", stored.groups(), given.groups());
  compare("load-threshold", stored.load_threshold(), given.load_threshold());
  return status;
}

}  // namespace kith
