#pragma once

#include <memory>

#include "base/limits.h"
#include "base/metrics.h"
#include "cluster/node_env.h"
#include "kith/v1/admin.pb.h"

namespace kith {

struct ManagerOptions {
  // Used to make a new cluster; an existing one must have been made with the same.
  v1::ClusterSettings settings;
  // Silence after which a shard is declared down. A new leader gives every shard as long again.
  Duration down_after = std::chrono::milliseconds(1500);
  // Time down after which a shard is removed, and its copies are made again elsewhere. 0: never.
  Duration remove_after = std::chrono::minutes(30);
  // A shard that is back within this time of counting as down is a guard again, and is sent only
  // what it missed. New guards are made elsewhere after it.
  Duration repair_after = std::chrono::seconds(5);
  // The same for a shard that was stopped, and handed its users over.
  Duration repair_after_stop = std::chrono::seconds(60);
  // For a new cluster: see GetStatusResponse.move_bytes_per_second.
  uint64_t move_bytes_per_second = 64 * kMiB;
  // The log is replaced by a snapshot when it outgrows both this and the last snapshot.
  size_t snapshot_after_bytes = 4 * kMiB;
  // If set, the manager counts as started only once it leads, with a directory that the shards have
  // confirmed.
  bool awaits_shards = false;
  // Rebuild the directory from the shards, rather than stop, if the metadata store has lost any of
  // it.
  bool recover = false;
  // Where plans are made, which may take minutes. It outlives the manager, and stops before the
  // manager's own executor is destroyed. If null, they are made on that one.
  Executor* planning_executor = nullptr;
};

// The settings of a cluster with K = `replicas` and everything else at its default.
v1::ClusterSettings DefaultSettings(uint32_t replicas);

// InvalidArgument, naming the cause, for settings that no cluster can have.
Status ValidateSettings(const v1::ClusterSettings& settings);

// The partition manager. Every one serves the directory; the one that leads also places users,
// drives the mover and watches for failures.
class Manager {
 public:
  // `on_started` runs once: with OK when it has read the directory and can stand for election, or
  // with the reason why it must not run (other settings, a newer format, a log that has gone back),
  // after which it does nothing more.
  // `on_fatal` runs instead if such a reason turns up later.
  static std::unique_ptr<Manager> Start(const NodeEnv& env, const ManagerOptions& options,
                                        Callback<Status> on_started, Callback<Status> on_fatal);
  virtual ~Manager() = default;

  // Prepares for the process to end: gives up the lead, and stays until its callers have had time
  // to find another manager. `done` runs within a few seconds.
  virtual void Retire(Task done) = 0;

  virtual void Report(Metrics& metrics) const = 0;
};

}  // namespace kith
