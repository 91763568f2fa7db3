#pragma once

#include <memory>

#include <rocksdb/cache.h>
#include <rocksdb/db.h>
#include <rocksdb/listener.h>

#include "base/mutex.h"

namespace kith {

// RocksDB's block cache, for the indexes and filters of several stores' tables. RocksDB puts blocks
// of values there too, which a shard caches better by itself. So the cache is only as large as the
// indexes need, and values are evicted first. Thread-safe; outlives its claims.
class IndexCache {
 public:
  // One store's part of the cache. It must be among that store's listeners.
  class Claim final : public rocksdb::EventListener {
   public:
    explicit Claim(IndexCache& cache) : cache_(cache) {}
    ~Claim() override { cache_.Resize(table_bytes_, 0); }

    // Call this once the store is open.
    void Update(rocksdb::DB& db);

   private:
    void OnFlushCompleted(rocksdb::DB* db, const rocksdb::FlushJobInfo& /*job*/) override {
      Update(*db);
    }
    void OnCompactionCompleted(rocksdb::DB* db,
                               const rocksdb::CompactionJobInfo& /*job*/) override {
      Update(*db);
    }

    IndexCache& cache_;
    uint64_t table_bytes_ = 0;  // Under the cache's lock.
  };

  explicit IndexCache(size_t max_bytes);

  const std::shared_ptr<rocksdb::Cache>& blocks() const { return blocks_; }

 private:
  void Resize(uint64_t& claimed_table_bytes, uint64_t table_bytes);

  const size_t max_bytes_;
  const std::shared_ptr<rocksdb::Cache> blocks_;
  Mutex mutex_;
  uint64_t table_bytes_ ABSL_GUARDED_BY(mutex_) = 0;
};

}  // namespace kith
