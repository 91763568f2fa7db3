// Fills an empty cluster in one load, for an import or a restore. Nothing shows until all is there.
#pragma once

#include <functional>
#include <optional>
#include <span>

#include "ops/caller.h"
#include "ops/observer.h"
#include "placement/plan.h"

namespace kith::ops {

inline constexpr size_t kLoadCallsInFlight = 8000;
inline constexpr double kImportEffort = 2;

// How a load places its users, as far as the cluster's settings leave that open.
struct LoadChoices {
  // By default the cluster's own, except that kRefined stands in for kOnline.
  std::optional<placement::Policy> policy;
  double effort = kImportEffort;
};

struct LoadSummary {
  placement::Policy policy;
  double replication_overhead;
};

struct LoadJob {
  const std::vector<std::string>& users;
  // Places `users`, numbered by their order there.
  std::function<StatusOr<placement::Plan>(const placement::Options&)> plan;
  // Writes the users' data, best in that order. It runs again if the load is discarded.
  std::function<Status(uint64_t load, std::span<const uint32_t> order)> write;
  // As in v1::FinishLoadRequest.
  uint64_t item_floor = 0;
};

// Empty, with nothing written, if the cluster has users, or too few shards up.
StatusOr<std::optional<LoadSummary>> RunLoad(const Caller& caller, Observer& observer,
                                             const LoadJob& job, const LoadChoices& choices);

// Whether RunLoad has failed because the cluster would not keep a plan of LoadChoices::policy. The
// message then begins with the policy's name.
bool IsUnsuitablePolicy(const Status& status);

// Whether the cluster has any user outside an open load.
StatusOr<bool> HasUsers(const Caller& caller);

}  // namespace kith::ops
