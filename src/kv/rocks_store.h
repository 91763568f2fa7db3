// KvStore on RocksDB.
#pragma once

#include <functional>
#include <memory>
#include <string>

#include "kv/kv_store.h"

namespace kith {

// Opens stores that share one memory budget. Thread-safe; outlives its stores.
class RocksEngine {
 public:
  struct Options {
    size_t index_cache_bytes = 0;  // The most that the tables' indexes and filters may take.
    size_t write_buffer_bytes = 0;
    size_t stores = 1;  // How many share the write buffers.
    // Runs a task that waits for the disk, on some other thread.
    std::function<void(Task)> run_blocking;
    // The same for reads, which must not hold up a sync. Without it, reads always wait.
    std::function<void(Task)> run_reading;
  };

  static std::unique_ptr<RocksEngine> Create(Options options);
  virtual ~RocksEngine() = default;

  // Creates the directory if need be. FailedPrecondition if another process has it open.
  // Destroying the store waits for a running sync, and drops its callback.
  virtual StatusOr<std::unique_ptr<KvStore>> Open(const std::string& directory,
                                                  Executor& executor) = 0;
};

// Whether the file system of `directory` has enough free space to open a store and write to it.
bool HasRoomForStore(const std::string& directory);

}  // namespace kith
