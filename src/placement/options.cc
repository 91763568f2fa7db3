#include <array>
#include <string>
#include <utility>

#include "base/limits.h"
#include "placement/balance.h"
#include "placement/planner.h"

namespace kith::placement {
namespace {

constexpr auto kPolicies = std::to_array<std::pair<Policy, std::string_view>>({
    {Policy::kOnline, "online"},
    {Policy::kPaper, "paper"},
    {Policy::kHash, "hash"},
    {Policy::kFull, "full"},
    {Policy::kRefined, "refined"},
    {Policy::kMetis, "metis"},
    {Policy::kModularity, "modularity"},
    {Policy::kSocialHash, "social-hash"},
});

}  // namespace

StatusOr<Policy> ParsePolicy(std::string_view name) {
  std::string known;
  for (const auto& [policy, policy_name] : kPolicies) {
    if (name == policy_name) return policy;
    if (!known.empty()) known += ", ";
    known += policy_name;
  }
  return InvalidArgument("unknown policy {}; the policies are {}", Quote(name), known);
}

std::string_view PolicyName(Policy policy) {
  for (const auto& [known, name] : kPolicies) {
    if (known == policy) return name;
  }
  return "unknown";
}

bool IsOffline(Policy policy) { return policy >= Policy::kRefined; }

bool HasLocality(const Options& options) {
  return options.locality && options.policy != Policy::kSocialHash;
}

Status ValidateGroups(uint32_t groups) {
  if (groups >= 1 && groups <= kMaxGroups) return OkStatus();
  return InvalidArgument("groups must be from 1 to {}, not {}", kMaxGroups, groups);
}

Status Validate(const Options& options) {
  if (options.shards == 0 || options.shards > kMaxShards) {
    return InvalidArgument("shards must be from 1 to {}, not {}", kMaxShards, options.shards);
  }
  if (options.replicas >= options.shards) {
    return InvalidArgument("replicas ({}) must be below the number of shards ({})",
                           options.replicas, options.shards);
  }
  KITH_RETURN_IF_ERROR(ValidateCap("master", options.master_cap));
  KITH_RETURN_IF_ERROR(ValidateCap("work", options.work_cap));
  KITH_RETURN_IF_ERROR(ValidateEffort(options.effort));
  KITH_RETURN_IF_ERROR(ValidateGroups(options.groups));
  if (!options.weights.empty() && options.weights.size() != options.shards) {
    return InvalidArgument("{} weights were given for {} shards", options.weights.size(),
                           options.shards);
  }
  for (double weight : options.weights) KITH_RETURN_IF_ERROR(ValidateWeight(weight));
  return OkStatus();
}

}  // namespace kith::placement
