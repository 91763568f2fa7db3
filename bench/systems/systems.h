// The systems that kith-bench can start and measure.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "bench/bg/society.h"
#include "bench/bg/store.h"
#include "bench/harness/report.h"
#include "bench/harness/usage.h"
#include "bench/systems/feed_store.h"
#include "bench/systems/home_pages.h"

namespace kith::bench {

struct SystemOptions {
  uint32_t shards = 4;
  uint32_t replicas = 1;
  uint32_t managers = 1;
  // Whether to run one `kithd dev`, and not a process for each role.
  bool dev = false;
  // The cache of all Kith's shards together, or PostgreSQL's shared buffers. Redis holds
  // everything.
  uint32_t cache_mb = 2048;
  // PostgreSQL's synchronous standbys.
  uint32_t standbys = 0;
  // Pipelined connections to a peer. PostgreSQL's writes have others, so that commits overlap.
  uint32_t connections = 4;
  uint32_t write_connections = 64;
  // Where directories are made. The system's place for temporary files if empty.
  std::string scratch;
};

// What another process needs to connect to a system.
struct Endpoint {
  std::string address;  // Kith's HOST:PORT, or a peer's port on 127.0.0.1.
  std::string password = "-";
};

struct ImportTime {
  double seconds = 0;
  double planning_seconds = 0;  // Part of `seconds`.
};

struct ShardMemory {
  uint64_t resident_bytes = 0;
  uint64_t copies = 0;  // Masters and replicas.
};

// What a system keeps.
struct Footprint {
  uint32_t synced_copies = 1;  // The copies of a write that are on disk before it is acknowledged.
  double copies_per_user = 1;
  uint64_t disk_bytes = 0;
  uint64_t peak_store_bytes = 0;  // The most that any one process with data has had resident.
  // Of Kith's shard processes, the one that has most resident now.
  std::optional<ShardMemory> largest_shard;

  Figures ToFigures() const;
};

// Servers of the benchmark's own, on loopback. They start empty, and take one of the four loads.
// Destroying it, after its stores, leaves nothing. Started and used from the main thread.
class System {
 public:
  virtual ~System() = default;

  virtual Endpoint endpoint() const = 0;
  // The servers' processes. Their descendants belong to the system too.
  virtual Pids Processes() const = 0;
  virtual StatusOr<Footprint> MeasureFootprint() = 0;

  // Each returns when the data is on disk and can be read everywhere. `data` outlives the store.
  virtual StatusOr<std::unique_ptr<FeedStore>> LoadFeeds(const FeedData& data) = 0;
  virtual StatusOr<std::unique_ptr<HomePages>> LoadPages(const PageData& data) = 0;
  virtual Status LoadSociety(const bg::Society& society) = 0;
  virtual StatusOr<ImportTime> TimeImport(const Graph& graph) = 0;
};

std::vector<std::string> SystemNames();
std::vector<std::string> KithNames();

// Runs `measure` on each system in turn, so that it has the machine to itself. It first checks that
// all are installed. InvalidArgument for a name that is not one of SystemNames.
Status ForEachSystem(const std::vector<std::string>& names, const SystemOptions& options,
                     const std::function<Status(const std::string& name, System&)>& measure);

// A client of the named system, which holds `society`. That outlives it.
StatusOr<std::unique_ptr<bg::Store>> OpenBgStore(const std::string& name, const Endpoint& endpoint,
                                                 const SystemOptions& options,
                                                 const bg::Society& society);

}  // namespace kith::bench
