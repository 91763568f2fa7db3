#include "kv/rocks_store.h"

#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <filesystem>

#include <rocksdb/db.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/listener.h>
#include <rocksdb/perf_level.h>
#include <rocksdb/slice_transform.h>
#include <rocksdb/table.h>
#include <rocksdb/write_batch.h>
#include <map>

#include "base/ids.h"
#include "base/limits.h"
#include "base/mutex.h"
#include "kv/erased_runs.h"
#include "kv/impatient_files.h"
#include "kv/index_cache.h"
#include "kv/key_groups.h"
#include "kv/log_failure_latch.h"
#include "kv/manifest_mark.h"
#include "kv/sync_mark.h"

namespace kith {
namespace {

constexpr size_t kMinWriteBufferBytes = 1 * kMiB;
// In a larger write buffer, each insertion waits longer for memory, and a restart replays more.
constexpr size_t kMaxWriteBufferBytes = 8 * kMiB;
// About one value, since a read takes a whole block and keeps none of it.
constexpr size_t kBlockBytes = 2 * kKiB;
constexpr int kCompactionNiceness = 10;
// Without this, compaction makes a system call for each block.
constexpr size_t kCompactionReadBytes = 128 * kKiB;
// RocksDB's own write stalls block the shard's thread and its heartbeats, so the shard is taken for
// dead. Long before those, each table that waits for compaction makes syncs later, and writers with
// them.
constexpr int kUndelayedTables = 32;
constexpr Duration kSyncDelayPerTable = std::chrono::milliseconds(20);
constexpr Duration kMaxSyncDelay = std::chrono::milliseconds(500);
constexpr int kStallingTables = 160;
// Only every so many entries of an index are written whole, which makes it a third of the size.
constexpr int kIndexRestartInterval = 8;
constexpr uintmax_t kRoomForStoreBytes = 16 * kMiB;

Status FromRocks(const rocksdb::Status& status) {
  if (status.ok()) return OkStatus();
  const std::string text = Printable(status.ToString());
  if (status.IsNoSpace()) return ResourceExhausted("the disk is full ({})", text);
  if (status.IsCorruption()) return DataLoss("{}", text);
  return Unavailable("the disk failed ({})", text);
}

enum class OpenFault { kInUse, kOtherOrNone };

// RocksDB has no code for a directory that another process has locked. Its text names the file.
OpenFault OpenFaultOf(const rocksdb::Status& status) {
  const bool is_locked = status.IsIOError() && !status.IsNoSpace() &&
                         status.ToString().find("/LOCK") != std::string::npos;
  return is_locked ? OpenFault::kInUse : OpenFault::kOtherOrNone;
}

void CheckRead(const rocksdb::Status& status) {
  if (status.ok()) return;
  fmt::print(stderr, "stored data cannot be read, so the disk must be treated as lost: {}\n",
             status.ToString());
  std::_Exit(EXIT_FAILURE);
}

// Compaction can wait, and calls cannot. RocksDB's own setting is the lowest priority, at which
// steady reads would starve it.
class PoliteCompactions final : public rocksdb::EventListener {
 public:
  void OnCompactionBegin(rocksdb::DB* /*db*/, const rocksdb::CompactionJobInfo& /*job*/) override {
    setpriority(PRIO_PROCESS, gettid(), getpriority(PRIO_PROCESS, getpid()) + kCompactionNiceness);
  }
};

// Tells RocksDB of the groups in key_groups.h. A scan then skips the files that have nothing of
// its group.
class KeyGroups final : public rocksdb::SliceTransform {
 public:
  static bool HasGroup(std::string_view key) { return key.size() >= GroupBytes(key); }
  static std::string_view GroupOf(std::string_view key) { return key.substr(0, GroupBytes(key)); }

  const char* Name() const override { return "kith.key_groups"; }
  bool InDomain(const rocksdb::Slice& key) const override { return HasGroup(key.ToStringView()); }
  rocksdb::Slice Transform(const rocksdb::Slice& key) const override {
    return GroupOf(key.ToStringView());
  }

 private:
  static size_t GroupBytes(std::string_view key) {
    return key.starts_with(keys::kLongGroupTag) ? keys::kLongGroupBytes : 1;
  }
};

bool IsWithinOneGroup(std::string_view from, std::string_view to) {
  if (!KeyGroups::HasGroup(from)) return false;
  const std::string_view group = KeyGroups::GroupOf(from);
  return to.starts_with(group) || to == keys::PrefixEnd(group);
}

class RocksStore final : public KvStore {
 public:
  RocksStore(Executor& executor, const RocksEngine::Options& engine)
      : executor_(executor), engine_(engine) {}

  ~RocksStore() override {
    {
      const WriterLock lock(gate_->mutex);
      gate_->closed = true;
    }
    if (db_ && health_.ok()) db_->FlushWAL(/*sync=*/true).PermitUncheckedError();
  }

  Status Open(rocksdb::Options options, IndexCache& index_cache, const std::string& directory) {
    rocksdb::SetPerfLevel(rocksdb::PerfLevel::kDisable);  // For this thread, the store's own.
    options.env = env_.get();
    const auto manifest_mark = std::make_shared<ManifestMark>(directory);
    // What is left would not be an earlier state of the store, so nothing can go on from it.
    if (manifest_mark->IsCut())
      return DataLoss("cannot open {}: the end of its MANIFEST is cut off", Quote(directory));
    options.listeners.push_back(manifest_mark);
    const auto cache_claim = std::make_shared<IndexCache::Claim>(index_cache);
    options.listeners.push_back(cache_claim);
    rocksdb::DB* db = nullptr;
    const rocksdb::Status status = rocksdb::DB::Open(options, directory, &db);
    db_.reset(db);
    if (OpenFaultOf(status) == OpenFault::kInUse) {
      return FailedPrecondition("directory {} is in use by another process", Quote(directory));
    }
    KITH_RETURN_IF_ERROR(
        WithContext(FromRocks(status), fmt::format("cannot open {}", Quote(directory))));
    manifest_mark->Update();
    cache_claim->Update(*db_);
    const uint64_t synced = sync_mark_.emplace(directory + "/SYNCED").Read();
    if (const uint64_t found = db_->GetLatestSequenceNumber(); found < synced) {
      loss_ = DataLoss("its write-ahead log is damaged, cut or missing: {} synced changes are gone",
                       synced - found);
    }
    return OkStatus();
  }

  std::optional<std::string> Get(std::string_view key) override {
    if (HasMissedTooOften()) return std::nullopt;
    const Impatience impatience(misses_ != nullptr);
    std::string value;
    const rocksdb::Status status = db_->Get({}, key, &value);
    if (NoteMiss(impatience, key, "") || status.IsNotFound()) return std::nullopt;
    CheckRead(status);
    return value;
  }

  void Scan(std::string_view from, std::string_view to, Visitor visit) override {
    if (from >= to || HasMissedTooOften()) return;
    const Impatience impatience(misses_ != nullptr);
    const rocksdb::Status status = Visit(from, to, visit);
    if (!NoteMiss(impatience, from, to)) CheckRead(status);
  }

  std::optional<std::string> LastKey(std::string_view from, std::string_view to) override {
    if (from >= to || HasMissedTooOften()) return std::nullopt;
    const Impatience impatience(misses_ != nullptr);
    std::optional<std::string> last;
    const rocksdb::Status status = FindLast(from, to, last);
    if (NoteMiss(impatience, from, to, /*is_last=*/true)) return std::nullopt;
    CheckRead(status);
    return last;
  }

  void RefuseToWait(Misses* misses) override { misses_ = engine_.run_reading ? misses : nullptr; }

  // A read that fails here fails again on the executor, which acts on that.
  void Preload(Misses misses, Task done) override {
    engine_.run_reading([this, gate = gate_, misses = std::move(misses),
                         done = lifetime_.IfAlive(std::move(done))]() mutable {
      const ReaderLock lock(gate->mutex);
      if (gate->closed) return;
      for (const auto& [from, to, is_last] : misses.reads) {
        if (std::optional<std::string> last; is_last) {
          FindLast(from, to, last).PermitUncheckedError();
          continue;
        }
        std::string value;
        const auto stop = [](std::string_view /*key*/, std::string_view /*value*/) {
          return false;
        };
        (to.empty() ? db_->Get({}, from, &value) : Visit(from, to, stop)).PermitUncheckedError();
      }
      executor_.Post(std::move(done));
    });
  }

  void Put(std::string_view key, std::string_view value) override { Latch(batch_.Put(key, value)); }
  void Erase(std::string_view key) override { Latch(batch_.Delete(key)); }

  void Commit() override {
    if (health_.ok() && batch_.Count() > 0) Latch(db_->Write({}, &batch_));
    batch_.Clear();
  }

  void Sync(Callback<Status> done) override {
    auto finish =
        lifetime_.IfAlive([this, done = std::move(done)](const rocksdb::Status& status) mutable {
          Latch(status);
          done(health_);
        });
    if (!health_.ok()) {
      executor_.Post([finish = std::move(finish)]() mutable { finish(rocksdb::Status()); });
      return;
    }
    const uint64_t sequence = db_->GetLatestSequenceNumber();
    engine_.run_blocking([this, sequence, gate = gate_, finish = std::move(finish)]() mutable {
      const ReaderLock lock(gate->mutex);
      if (gate->closed) return;
      rocksdb::Status status = db_->FlushWAL(/*sync=*/true);
      if (status.ok()) status = log_latch_->failure();
      if (status.ok()) sync_mark_->Write(sequence);
      Task report = [finish = std::move(finish), status]() mutable { finish(status); };
      const Duration delay = SyncDelay();
      if (delay == Duration::zero()) return executor_.Post(std::move(report));
      delayed_micros_ += delay.count();
      executor_.After(delay, std::move(report));
    });
  }

  Status health() const override { return health_; }
  Status loss() const override { return loss_; }

  void Report(Metrics& metrics) const override {
    std::map<std::string, std::string> stats;
    db_->GetMapProperty(rocksdb::DB::Properties::kDBStats, &stats);
    const double stalled_micros = std::strtod(stats["db.user_write_stall_micros"].c_str(), nullptr);
    metrics.Counter("kith_rocksdb_stall_seconds_total",
                    "Time for which RocksDB has held up writes.",
                    (stalled_micros + delayed_micros_) / 1e6);
    const auto gauge = [&](const char* name, const char* help, const std::string& property) {
      if (uint64_t value = 0; db_->GetIntProperty(property, &value))
        metrics.Gauge(name, help, value);
    };
    using Properties = rocksdb::DB::Properties;
    gauge("kith_rocksdb_table_bytes", "RocksDB's table files.", Properties::kTotalSstFilesSize);
    gauge("kith_rocksdb_memtable_bytes", "RocksDB's write buffers.",
          Properties::kCurSizeAllMemTables);
    gauge("kith_rocksdb_pending_compaction_bytes", "What compaction has yet to rewrite.",
          Properties::kEstimatePendingCompactionBytes);
    std::error_code error;
    const std::filesystem::space_info space = std::filesystem::space(db_->GetName(), error);
    if (error) return;
    metrics.Gauge("kith_disk_free_bytes", "Room left on the shard's file system.", space.available);
    metrics.Gauge("kith_disk_size_bytes", "The size of the shard's file system.", space.capacity);
  }

 private:
  // Held during a sync or a preload, so that the store is not destroyed under it.
  struct Gate {
    SharedMutex mutex;
    bool closed ABSL_GUARDED_BY(mutex) = false;
  };

  rocksdb::Status Visit(std::string_view from, std::string_view to, Visitor visit) const {
    const rocksdb::Slice end(to);
    rocksdb::ReadOptions options;
    options.iterate_upper_bound = &end;
    options.total_order_seek = !IsWithinOneGroup(from, to);
    const std::unique_ptr<rocksdb::Iterator> row(db_->NewIterator(options));
    row->Seek(from);
    while (row->Valid() && visit(row->key().ToStringView(), row->value().ToStringView()))
      row->Next();
    return row->status();
  }

  rocksdb::Status FindLast(std::string_view from, std::string_view to,
                           std::optional<std::string>& last) const {
    const rocksdb::Slice start(from);
    rocksdb::ReadOptions options;
    options.iterate_lower_bound = &start;
    options.total_order_seek = true;
    const std::unique_ptr<rocksdb::Iterator> row(db_->NewIterator(options));
    row->SeekForPrev(to);
    if (row->Valid() && row->key().ToStringView() == to) row->Prev();
    if (row->Valid()) last = row->key().ToString();
    return row->status();
  }

  bool HasMissedTooOften() const { return misses_ != nullptr && misses_->is_full(); }

  bool NoteMiss(const Impatience& impatience, std::string_view from, std::string_view to,
                bool is_last = false) {
    if (impatience.has_missed())
      misses_->reads.push_back({std::string(from), std::string(to), is_last});
    return impatience.has_missed();
  }

  Duration SyncDelay() const {
    std::string tables;
    db_->GetProperty(rocksdb::DB::Properties::kNumFilesAtLevelPrefix + "0", &tables);
    const int64_t excess = std::strtol(tables.c_str(), nullptr, 10) - kUndelayedTables;
    return std::clamp(excess * kSyncDelayPerTable, Duration::zero(), kMaxSyncDelay);
  }

  void Latch(const rocksdb::Status& status) {
    if (!status.ok() && health_.ok()) health_ = FromRocks(status);
  }

  Executor& executor_;
  const RocksEngine::Options& engine_;
  Misses* misses_ = nullptr;
  const std::shared_ptr<LogFailureLatch> log_latch_ =
      std::make_shared<LogFailureLatch>(MakeImpatientFiles());
  const std::unique_ptr<rocksdb::Env> env_ = rocksdb::NewCompositeEnv(log_latch_);
  std::unique_ptr<rocksdb::DB> db_;
  rocksdb::WriteBatch batch_;
  Status health_;
  Status loss_;
  std::optional<SyncMark> sync_mark_;
  std::atomic<int64_t> delayed_micros_ = 0;
  std::shared_ptr<Gate> gate_ = std::make_shared<Gate>();
  Lifetime lifetime_;
};

rocksdb::BlockBasedTableOptions TableOptions(const IndexCache& cache) {
  rocksdb::BlockBasedTableOptions table;
  table.block_cache = cache.blocks();
  // Indexes and filters count against the cache, so that memory does not follow data.
  table.cache_index_and_filter_blocks = true;
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
  table.block_size = kBlockBytes;
  table.index_block_restart_interval = kIndexRestartInterval;
  // They are read in parts of a few KiB. Once they outgrew the cache, every look-up would otherwise
  // read a table's whole index, at a hundred times the cost of its value.
  table.index_type = rocksdb::BlockBasedTableOptions::kTwoLevelIndexSearch;
  table.partition_filters = true;
  return table;
}

rocksdb::Options TunedOptions(const RocksEngine::Options& engine, const IndexCache& cache) {
  rocksdb::Options options;
  options.create_if_missing = true;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(TableOptions(cache)));
  // A look-up that gets as far as the last level nearly always finds its key there.
  options.optimize_filters_for_hits = true;
  // Pages are packed already, and what compression would save is not worth its time.
  options.compression = rocksdb::kNoCompression;
  options.level_compaction_dynamic_level_bytes = true;
  // One buffer fills while another is flushed.
  options.write_buffer_size =
      std::clamp(engine.write_buffer_bytes / std::max<size_t>(engine.stores, 1) / 2,
                 kMinWriteBufferBytes, kMaxWriteBufferBytes);
  options.max_write_buffer_number = 3;
  options.prefix_extractor = std::make_shared<KeyGroups>();
  // Most keys come right after the last that began with the same byte.
  options.memtable_insert_with_hint_prefix_extractor.reset(rocksdb::NewFixedPrefixTransform(1));
  options.allow_concurrent_memtable_write = false;
  options.memtable_whole_key_filtering = true;
  options.memtable_prefix_bloom_size_ratio = 0.02;
  // Files and levels are sized in proportion to the write buffer, or a few small tables would be
  // merged into a far larger level again and again.
  options.target_file_size_base = 2 * options.write_buffer_size;
  options.max_bytes_for_level_base = 16 * options.write_buffer_size;
  options.level0_slowdown_writes_trigger = kStallingTables;
  options.level0_stop_writes_trigger = 2 * kStallingTables;
  options.compaction_readahead_size = kCompactionReadBytes;
  options.listeners.push_back(std::make_shared<PoliteCompactions>());
  options.manual_wal_flush = true;  // Sync writes a whole group of commits at once.
  options.allow_fallocate = false;
  options.max_log_file_size = 4 * kMiB;
  options.keep_log_file_num = 2;
  options.info_log_level = rocksdb::WARN_LEVEL;
  options.stats_dump_period_sec = 0;
  options.table_properties_collector_factories.push_back(CompactLongRunsOfErasures());
  return options;
}

class Engine final : public RocksEngine {
 public:
  explicit Engine(Options options)
      : options_(std::move(options)),
        index_cache_(options_.index_cache_bytes),
        rocks_options_(TunedOptions(options_, index_cache_)) {}

  StatusOr<std::unique_ptr<KvStore>> Open(const std::string& directory,
                                          Executor& executor) override {
    std::error_code error;
    std::filesystem::create_directories(directory, error);
    if (error) {
      return FailedPrecondition("cannot make directory {}: {}", Quote(directory), error.message());
    }
    auto store = std::make_unique<RocksStore>(executor, options_);
    KITH_RETURN_IF_ERROR(store->Open(rocks_options_, index_cache_, directory));
    return store;
  }

 private:
  const Options options_;
  IndexCache index_cache_;
  const rocksdb::Options rocks_options_;
};

}  // namespace

std::unique_ptr<RocksEngine> RocksEngine::Create(Options options) {
  return std::make_unique<Engine>(std::move(options));
}

bool HasRoomForStore(const std::string& directory) {
  std::error_code error;
  const std::filesystem::space_info space = std::filesystem::space(directory, error);
  return !error && space.available >= kRoomForStoreBytes;
}

}  // namespace kith
