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

// With --port-base, the ports are that plus these. Managers and shards add their index.
inline constexpr uint32_t kEtcdPortOffset = 1;
inline constexpr uint32_t kEtcdPeerPortOffset = 2;
inline constexpr uint32_t kManagerPortOffset = 3;
inline constexpr uint32_t kShardPortOffset = 12;

struct LaunchOptions {
  std::chrono::milliseconds patience;
  // Restarts every process, and gives the managers --recover.
  bool recover = false;
};

struct Launched {
  std::vector<std::string> warnings;  // The cluster's own.
  // Which shards do not serve and why, or that a recovery has not ended. The rest is running.
  Status shortfall;
};

// Starts the members that are not running, and waits until all serve. If it fails and nothing was
// running before, nothing is running after.
StatusOr<Launched> StartCluster(ClusterDirectory& cluster, const LaunchOptions& options);

// Returns when every member is gone.
Status StopCluster(const ClusterDirectory& cluster);

}  // namespace kith::command
