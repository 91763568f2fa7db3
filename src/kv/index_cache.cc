#include "kv/index_cache.h"

#include <algorithm>
#include <utility>

#include "base/limits.h"

namespace kith {
namespace {

constexpr size_t kMinIndexCacheBytes = 1 * kMiB;
// The indexes and filters of pages take a little less than this allows them.
constexpr uint64_t kTableBytesPerCacheByte = 128;
// Few parts, since few threads read.
constexpr int kIndexCacheShardBits = 1;
constexpr double kShareKeptFromValues = 0.9;

}  // namespace

void IndexCache::Claim::Update(rocksdb::DB& db) {
  if (uint64_t bytes = 0; db.GetIntProperty(rocksdb::DB::Properties::kLiveSstFilesSize, &bytes))
    cache_.Resize(table_bytes_, bytes);
}

IndexCache::IndexCache(size_t max_bytes)
    : max_bytes_(std::max(max_bytes, kMinIndexCacheBytes)),
      blocks_(rocksdb::NewLRUCache(kMinIndexCacheBytes, kIndexCacheShardBits,
                                   /*strict_capacity_limit=*/false, kShareKeptFromValues)) {}

void IndexCache::Resize(uint64_t& claimed_table_bytes, uint64_t table_bytes) {
  const MutexLock lock(mutex_);
  table_bytes_ += table_bytes - std::exchange(claimed_table_bytes, table_bytes);
  blocks_->SetCapacity(
      std::min<size_t>(kMinIndexCacheBytes + table_bytes_ / kTableBytesPerCacheByte, max_bytes_));
}

}  // namespace kith
