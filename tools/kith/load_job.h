// Fills an empty cluster in one load, for an import or a restore. Nothing shows until all is there.
#pragma once

#include <functional>
#include <optional>

#include "placement/plan.h"
#include "tools/kith/connection.h"

namespace kith::command {

inline constexpr size_t kLoadCallsInFlight = 1024;
inline constexpr double kImportEffort = 2;

// How to plan. The cluster's settings say the rest.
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
  // Places those users.
  std::function<StatusOr<placement::Plan>(const placement::Options&)> plan;
  // Writes their data. It runs again if the load is discarded.
  std::function<Status(uint64_t load)> write;
  uint64_t item_floor = 0;
};

// Empty, with nothing written, if the cluster has users, or too few shards up. A usage error for a
// policy whose plan the cluster would not keep.
StatusOr<std::optional<LoadSummary>> RunLoad(const Connection& connection, const LoadJob& job,
                                             const LoadChoices& choices);

StatusOr<bool> HasUsers(const Connection& connection);

}  // namespace kith::command
