// Starts and stops the processes of a local cluster.
#pragma once

#include <chrono>
#include <string>
#include <vector>

#include "tools/kith/arguments.h"
#include "tools/kith/cluster_directory.h"

namespace kith::command {

// The flags of `kith cluster up` that go to every manager as they are.
Parameters ManagerParameters();

// Starts the members that are not running, and waits until all serve. Returns the cluster's
// warnings. If it fails and nothing was running before, nothing is running after.
StatusOr<std::vector<std::string>> StartCluster(ClusterDirectory& cluster,
                                                std::chrono::milliseconds patience);

// Returns when every member is gone.
Status StopCluster(const ClusterDirectory& cluster);

}  // namespace kith::command
