#pragma once

#include <memory>
#include <optional>
#include <string>

#include "base/ids.h"
#include "base/limits.h"
#include "base/metrics.h"
#include "cluster/near_shard.h"
#include "cluster/node_env.h"
#include "kv/kv_store.h"

namespace kith {

struct ShardOptions {
  // See ShardInfo.name in directory.proto. The node's address if empty.
  std::string name;
  std::string zone;
  double weight = 1;
  // For a new disk: the number to take if it has never been used.
  std::optional<ShardId> preferred_id;
  size_t cache_bytes = 256 * kMiB;
  size_t snapshot_segment_bytes = 256 * kKiB;
  // See StepBounds.
  size_t read_step_users = 256;
  // The journal keeps writes for this long, unless they are more than this.
  Duration journal_time = std::chrono::minutes(5);
  size_t journal_bytes = 128 * kMiB;
  // How often, at least, the next stretch of rows is compared with its other copies. 0: never.
  Duration scrub_period = std::chrono::milliseconds(100);
  // The pause between the rounds that erase rows which have stopped mattering.
  Duration sweep_pause = std::chrono::minutes(1);

  // Where the chunks of datasets are kept, and an executor that may wait for that disk. Without the
  // executor, the shard takes no part in datasets.
  std::string chunk_directory;
  Executor* chunk_executor = nullptr;
};

// Opens the shard's disk. The store opened before has been destroyed.
using StoreOpener = absl::AnyInvocable<StatusOr<std::unique_ptr<KvStore>>()>;

// One shard: its copies of users, the queries on them, and their replication.
class Shard : public NearShard {
 public:
  struct Hooks {
    StoreOpener open_store;
    // Whether a failed disk is worth opening again, such as when space has been freed.
    absl::AnyInvocable<bool()> disk_has_room;
    // Runs once, when the shard has its number and serves. A disk that has joined before needs no
    // manager for that, unless it has a new address or has lost writes.
    Callback<ShardId> on_started;
    // The shard cannot run (a newer format, another cluster's disk, a damaged one), and does
    // nothing more. The flag says whether that is because an operator has removed it.
    Callback<Status, bool> on_fatal;
  };

  static std::unique_ptr<Shard> Start(const NodeEnv& env, const ShardOptions& options, Hooks hooks);

  // Prepares for the process to end: hands the shard's users to their guards, if the leader agrees.
  // `done` runs within a few seconds.
  virtual void Leave(Task done) = 0;

  virtual void Report(Metrics& metrics) const = 0;
};

}  // namespace kith
