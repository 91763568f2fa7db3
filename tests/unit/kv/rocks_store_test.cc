#include "kv/rocks_store.h"

#include <fcntl.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <future>
#include <set>
#include <thread>

#include <rocksdb/env.h>

#include "base/limits.h"
#include "base/random.h"
#include "graph/layout/keys.h"
#include "kv/erased_runs.h"
#include "kv/index_cache.h"
#include "support/test_executor.h"
#include "support/testing.h"

namespace kith::test {
namespace {

namespace fs = std::filesystem;
using Rows = std::map<std::string, std::string>;

constexpr char kAfterAll[] = "\xFF";

Rows ScanOf(KvStore& store, const std::string& from, const std::string& to) {
  Rows rows;
  store.Scan(from, to, [&](std::string_view key, std::string_view value) {
    EXPECT_TRUE(rows.empty() || rows.rbegin()->first < key);
    rows.emplace(key, value);
    return true;
  });
  return rows;
}

std::string ReadFile(const fs::path& path) {
  std::ifstream file(path, std::ios::binary);
  return {std::istreambuf_iterator<char>(file), {}};
}

std::vector<fs::path> LogsIn(const std::string& directory) {
  std::vector<fs::path> logs;
  for (const fs::directory_entry& file : fs::directory_iterator(directory)) {
    if (file.path().extension() == ".log") logs.push_back(file.path());
  }
  return logs;
}

constexpr auto kFlushes = rocksdb::Env::HIGH, kCompactions = rocksdb::Env::LOW;

// Keeps one of RocksDB's background threads busy.
class WorkHeld {
 public:
  explicit WorkHeld(rocksdb::Env::Priority work) {
    rocksdb::Env::Default()->Schedule(
        [](void* future) {
          std::unique_ptr<std::future<void>>(static_cast<std::future<void>*>(future))->wait();
        },
        new std::future<void>(release_.get_future()), work);
  }
  ~WorkHeld() { release_.set_value(); }

 private:
  std::promise<void> release_;
};

class RocksStoreTest : public ::testing::Test {
 protected:
  std::unique_ptr<KvStore> Open(const std::string& directory) {
    return engine_->Open(directory, executor_).value();
  }

  void Write(const std::string& key, const std::string& value) {
    store_->Put(key, value);
    store_->Commit();
    model_[key] = value;
  }

  Status Sync() {
    return executor_.Await<Status>([&](auto done) { store_->Sync(done); });
  }

  const TempDir directory_;
  const TempDir after_crash_;
  TestExecutor executor_;
  // With the smallest write buffers.
  const std::unique_ptr<RocksEngine> engine_ =
      RocksEngine::Create({.index_cache_bytes = kMiB, .run_blocking = [](Task task) { task(); }});
  std::unique_ptr<KvStore> store_ = Open(directory_.path());
  Rows model_;
};

TEST_F(RocksStoreTest, ReadsLikeAMapWithinAndAcrossSlotsThroughFlushesAndRestarts) {
  Random random(Seed());
  const auto any_slot = [&] { return keys::InSlot(250 + random.Below(12), ""); };
  const auto any_key = [&] {
    const std::string rest = std::to_string(random.Below(200));
    if (random.Chance(0.8)) return any_slot() + rest;
    return std::string(1, "GHIr"[random.Below(4)]) + (random.Chance(0.1) ? "" : rest);
  };
  for (int step = 1; step <= 20'000; ++step) {
    const std::string key = any_key();
    if (random.Chance(0.7)) {
      Write(key, std::to_string(step) + std::string(random.Below(1000), 'v'));
    } else {
      store_->Erase(key);
      store_->Commit();
      model_.erase(key);
    }
    if (step % 7000 == 0) {
      store_.reset();
      store_ = Open(directory_.path());
    }
    if (step % 40 != 0) continue;
    const std::string from = random.Chance(0.3) ? any_slot() : any_key();
    const auto row = model_.find(from);
    ASSERT_EQ(store_->Get(from), row == model_.end() ? std::nullopt : std::optional(row->second));
    for (const std::string& to :
         {std::max(from, any_key()), keys::PrefixEnd(from), keys::PrefixEnd(from.substr(0, 1))}) {
      ASSERT_TRUE(ScanOf(*store_, from, to) ==
                  Rows(model_.lower_bound(from), model_.lower_bound(to)))
          << "at step " << step;
    }
  }
}

// A scan asks one part of a table's filter, and its first row may be in the next.
TEST_F(RocksStoreTest, ScansFindEveryRowAtTheEdgesOfTheFiltersParts) {
  constexpr Slot kSlots = 50'000;
  const WorkHeld compactions(kCompactions);
  for (Slot slot = 1; slot <= kSlots; ++slot) {
    Write(keys::InSlot(slot, "bb"), std::string(slot % 50, 'v'));
    if (slot % 3 == 0) Write(keys::InSlot(slot, "dd"), "");
  }
  for (Slot slot = 1; slot <= kSlots; ++slot) {
    const std::string end = keys::InSlot(slot, "z");
    ASSERT_EQ(ScanOf(*store_, keys::InSlot(slot, ""), end).size(), slot % 3 == 0 ? 2 : 1) << slot;
    ASSERT_EQ(ScanOf(*store_, keys::InSlot(slot, "c"), end).size(), slot % 3 == 0 ? 1 : 0) << slot;
  }
}

TEST_F(RocksStoreTest, ALookUpReadsAFewBlocksWhenTheIndexesOutgrowTheirCache) {
  constexpr int kRows = 20'000, kLookUps = 500;
  // Long keys make an index of 5 MB, and of several hundred KB for each table.
  const auto key = [](int row) { return fmt::format("{:0>2000}", row); };
  for (int row = 0; row < kRows; ++row) {
    store_->Put(key(row), "value");
    store_->Commit();
  }
  const auto bytes_read = [] {
    std::ifstream counts("/proc/thread-self/io");
    std::string name;
    uint64_t bytes = 0;
    counts >> name >> bytes;
    return bytes;
  };
  const uint64_t before = bytes_read();
  for (int i = 0; i < kLookUps; ++i) ASSERT_EQ(store_->Get(key(i * 7919 % kRows)), "value");
  EXPECT_LT((bytes_read() - before) / kLookUps, 24 * kKiB);
}

TEST(ErasedRuns, OnlyOneWithinASlotAsksForCompaction) {
  const auto asks = [](size_t keys_per_slot) {
    const std::unique_ptr<rocksdb::TablePropertiesCollector> table(
        CompactLongRunsOfErasures()->CreateTablePropertiesCollector({}));
    for (size_t i = 0; i < 3 * kLongRunOfErasures; ++i) {
      const std::string key = keys::InSlot(1 + i / keys_per_slot, fmt::format("{:08}", i));
      EXPECT_TRUE(table->AddUserKey(key, {}, rocksdb::kEntryDelete, i, 0).ok());
    }
    return table->NeedCompact();
  };
  EXPECT_FALSE(asks(3));
  EXPECT_TRUE(asks(kLongRunOfErasures));
}

TEST(IndexCache, GrowsWithTheTablesUpToItsBoundAndShrinksWhenTheyClose) {
  const TempDir directory;
  IndexCache cache(kMiB + 64 * kKiB);
  const size_t least = cache.blocks()->GetCapacity();
  {
    rocksdb::Options options;
    options.create_if_missing = true;
    options.compression = rocksdb::kNoCompression;
    options.listeners.push_back(std::make_shared<IndexCache::Claim>(cache));
    rocksdb::DB* opened = nullptr;
    ASSERT_TRUE(rocksdb::DB::Open(options, directory.path(), &opened).ok());
    const std::unique_ptr<rocksdb::DB> db(opened);
    const auto add_table = [&](const std::string& key, size_t bytes) {
      EXPECT_TRUE(db->Put({}, key, std::string(bytes, 'v')).ok() && db->Flush({}).ok());
      // This waits for the listeners too.
      EXPECT_TRUE(db->PauseBackgroundWork().ok() && db->ContinueBackgroundWork().ok());
      return cache.blocks()->GetCapacity() - least;
    };
    EXPECT_NEAR(add_table("a", 4 * kMiB), 32 * kKiB, kKiB);
    EXPECT_EQ(add_table("b", 12 * kMiB), 64 * kKiB);
  }
  EXPECT_EQ(cache.blocks()->GetCapacity(), least);
}

TEST_F(RocksStoreTest, AReadThatMayNotWaitMissesWhatTheKernelLacksUntilItIsPreloaded) {
  Write("key", std::string(kKiB, 'v'));
  store_.reset();
  const auto engine = RocksEngine::Create(
      {.run_blocking = [](Task task) { task(); }, .run_reading = [](Task task) { task(); }});
  // Opening makes a table of the log.
  const std::unique_ptr<KvStore> store = engine->Open(directory_.path(), executor_).value();
  for (const auto& file : fs::directory_iterator(directory_.path())) {
    const int fd = open(file.path().c_str(), O_RDONLY | O_CLOEXEC);
    posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
    close(fd);
  }
  KvStore::Misses misses;
  store->RefuseToWait(&misses);
  const std::optional<std::string> cold = store->Get("key");
  if (misses.reads.empty()) {
    EXPECT_EQ(cold, model_["key"]);
    GTEST_SKIP() << "this file system keeps everything in memory, or always waits";
  }
  EXPECT_EQ(cold, std::nullopt);
  bool is_loaded = false;
  store->Preload(std::exchange(misses, {}), [&] { is_loaded = true; });
  executor_.RunDue();
  EXPECT_TRUE(is_loaded);
  EXPECT_EQ(store->Get("key"), model_["key"]);
  EXPECT_TRUE(misses.reads.empty());
}

TEST_F(RocksStoreTest, SmallSyncsSeldomChangeTheSizeOfTheLog) {
  std::set<uintmax_t> sizes;
  for (int i = 0; i < 50; ++i) {
    Write("key", std::to_string(i));
    ASSERT_OK(Sync());
    sizes.insert(fs::file_size(LogsIn(directory_.path()).at(0)));
  }
  EXPECT_EQ(sizes.size(), 1);
}

TEST_F(RocksStoreTest, WhenCompactionIsBehindSyncsWaitAndCommitsDoNot) {
  const auto syncs_at_once = [&] {
    const auto synced = std::make_shared<bool>(false);
    store_->Sync([synced](const Status& status) { *synced = status.ok(); });
    executor_.RunDue();
    const bool at_once = *synced;
    executor_.Skip(std::chrono::seconds(1));
    executor_.RunDue();
    EXPECT_TRUE(*synced);
    return at_once;
  };
  EXPECT_TRUE(syncs_at_once());
  {
    const WorkHeld held(kCompactions);
    // Each fills a write buffer, and so becomes a table.
    for (int i = 0; i < 140; ++i) Write("key", std::string(2 * kMiB, 'v'));
    EXPECT_FALSE(syncs_at_once());
  }
  while (!syncs_at_once()) std::this_thread::sleep_for(std::chrono::milliseconds(10));
}

TEST_F(RocksStoreTest, ACrashKeepsWhatWasSyncedInSeveralPaddedLogs) {
  {
    const WorkHeld held(kFlushes);
    for (int after_switch = 0; after_switch < 5;) {
      Write(std::to_string(model_.size()), std::string(8 * kKiB, 'v'));
      // The old log is closed, and loses its padding, only after a sync.
      if (LogsIn(directory_.path()).size() > 1 && after_switch++ == 0)
        fs::copy(directory_.path(), after_crash_.path());
      ASSERT_OK(Sync());
    }
    fs::copy(std::ranges::max(LogsIn(directory_.path())), after_crash_.path(),
             fs::copy_options::overwrite_existing);
  }
  ASSERT_TRUE(ReadFile(std::ranges::min(LogsIn(after_crash_.path()))).ends_with('\xFF'));
  for (int restart = 0; restart < 2; ++restart) {
    store_ = nullptr;
    store_ = Open(after_crash_.path());
    ASSERT_TRUE(ScanOf(*store_, "", kAfterAll) == model_);
    Write(fmt::format("after restart {}", restart), "");
  }
}

// The pages of a sync that never finished may reach the disk in any order.
TEST_F(RocksStoreTest, RecoveryStopsAtTheFirstPageThatWasNotOverwritten) {
  // RocksDB's unit of recovery, and what it adds to a lone row with a key of one byte.
  constexpr size_t kLogBlockBytes = 32 * kKiB, kOverheadBytes = 24;
  const std::string value(kLogBlockBytes / 4 - kOverheadBytes, 'v');
  Write("a", value);
  ASSERT_OK(Sync());
  const Rows synced = model_;
  const fs::path log = LogsIn(directory_.path()).at(0);
  const std::string before = ReadFile(log);
  for (const char* key : {"b", "c", "d", "e"}) Write(key, value);
  ASSERT_OK(Sync());

  fs::copy(directory_.path(), after_crash_.path());
  const std::string after = ReadFile(log);
  ASSERT_EQ(after.find(value, kLogBlockBytes), kLogBlockBytes + kOverheadBytes);
  after_crash_.Write(log.filename().string(),
                     before.substr(0, kLogBlockBytes) + after.substr(kLogBlockBytes));
  EXPECT_TRUE(ScanOf(*Open(after_crash_.path()), "", kAfterAll) == synced);
}

}  // namespace
}  // namespace kith::test
