#pragma once

#include <memory>
#include <string>
#include <vector>

#include "cluster/meta/etcd_meta_store.h"
#include "cluster/meta/local_meta_store.h"
#include "kv/rocks_store.h"
#include "roles/frontend/front_end.h"
#include "roles/manager/manager.h"
#include "roles/shard/shard.h"
#include "runtime/event_loop.h"
#include "server/kithd/lifecycle.h"
#include "server/monitor/monitor.h"

namespace kith::kithd {

// The nodes of one process, with the threads, disks and metadata store that they run on. They
// report to `lifecycle` when they have started or cannot go on. Used from the main thread.
class Nodes {
 public:
  // `address` is NodeEnv::address.
  Nodes(Transport& transport, std::string address, Lifecycle& lifecycle);
  // Stops its threads, then closes everything. Any other executor that it was given has stopped.
  ~Nodes();

  Executor& AddThread(const std::string& name);

  // Divides the memory budget among `shards` shards. Call it before AddShard or UseLocalMetaStore.
  void SetUpDisks(size_t memory_bytes, size_t shards);

  // Call one of these two before adding the first node.
  void UseEtcd(EtcdOptions options) { etcd_ = std::move(options); }
  // With `recover`, a damaged store is set aside for an empty one.
  Status UseLocalMetaStore(Executor& executor, const std::string& directory, bool recover);

  Status AddManager(Executor& executor, ManagerOptions options);
  // The options for caches and chunks are set here, whatever `options` says.
  Status AddShard(Executor& executor, ShardOptions options, const std::string& directory);
  // Call it after adding the shards, since it calls those on its own executor directly.
  StatusOr<Service*> AddFrontEnd(Executor& executor);

  // Hands the shard's users or the manager's lead to other processes, and waits a few seconds at
  // most.
  void HandOver();

  // Whether a plan is being made, which destruction would wait for.
  bool IsPlanning();

  const std::vector<MetricSource>& metric_sources() const { return metric_sources_; }

 private:
  Status OpenLocalMetaStore(Executor& executor, const std::string& directory);
  // Runs `start` on `executor`, with the environment of a new node.
  Status Start(Executor& executor, Callback<const NodeEnv&> start);

  Transport& transport_;
  const std::string address_;
  Lifecycle& lifecycle_;
  EtcdOptions etcd_;
  size_t shard_cache_bytes_ = 0;
  Executor* chunk_thread_ = nullptr;
  Executor* manager_thread_ = nullptr;
  Executor* planning_thread_ = nullptr;
  std::vector<MetricSource> metric_sources_;

  // Each member below depends only on those above it, so they are destroyed in a safe order.
  std::vector<std::unique_ptr<EventLoop>> loops_;
  std::unique_ptr<BlockingPool> disk_threads_;
  std::unique_ptr<BlockingPool> read_threads_;
  std::unique_ptr<RocksEngine> engine_;
  std::unique_ptr<LocalMetaStore> local_meta_;
  std::vector<std::unique_ptr<MetaStore>> meta_handles_;
  std::unique_ptr<Manager> manager_;
  std::vector<std::pair<Executor*, std::unique_ptr<Shard>>> shards_;
  std::unique_ptr<FrontEnd> front_end_;
};

}  // namespace kith::kithd
