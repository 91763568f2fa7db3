#include "server/kithd/nodes.h"

#include <algorithm>
#include <filesystem>
#include <future>
#include <mutex>

#include <spdlog/spdlog.h>

#include "runtime/threads.h"

namespace kith::kithd {
namespace {

// The shares of the memory budget that go to RocksDB. The shards' own caches, which answer a read
// many times faster, get the rest.
constexpr double kIndexCacheShare = 0.1;
constexpr double kWriteBufferShare = 0.1;
// A store has one sync at a time, so more threads than stores would idle.
constexpr size_t kMaxDiskThreads = 16;
// How many reads of the disk may be under way at once.
constexpr size_t kReadThreads = 8;
constexpr Duration kMaxHandOverTime = std::chrono::seconds(3);
constexpr Duration kMaxIdleAnswerTime = std::chrono::milliseconds(200);

// Starts `job` on the executor, and returns whether it calls its argument in time.
bool FinishesWithin(Duration patience, Executor& executor, Callback<Task> job) {
  std::promise<void> finished;
  const std::future<void> future = finished.get_future();
  executor.Post([job = std::move(job), finished = std::move(finished)]() mutable {
    job([finished = std::move(finished)]() mutable { finished.set_value(); });
  });
  return future.wait_for(patience) == std::future_status::ready;
}

}  // namespace

Nodes::Nodes(Transport& transport, std::string address, Lifecycle& lifecycle)
    : transport_(transport), address_(std::move(address)), lifecycle_(lifecycle) {}

Nodes::~Nodes() {
  for (const auto& loop : loops_) loop->Stop();
}

Executor& Nodes::AddThread(const std::string& name) {
  return *loops_.emplace_back(EventLoop::Start(name));
}

void Nodes::SetUpDisks(size_t memory_bytes, size_t shards) {
  disk_threads_ = BlockingPool::Start(std::min(shards + 1, kMaxDiskThreads));
  read_threads_ = BlockingPool::Start(kReadThreads);
  chunk_thread_ = &AddThread("kith-chunks");
  const auto index_cache_bytes = static_cast<size_t>(memory_bytes * kIndexCacheShare);
  const auto write_buffer_bytes = static_cast<size_t>(memory_bytes * kWriteBufferShare);
  shard_cache_bytes_ = (memory_bytes - index_cache_bytes - write_buffer_bytes) / shards;
  engine_ = RocksEngine::Create(
      {.index_cache_bytes = index_cache_bytes,
       .write_buffer_bytes = write_buffer_bytes,
       .stores = shards,
       .run_blocking = [this](Task task) { disk_threads_->Run(std::move(task)); },
       .run_reading = [this](Task task) { read_threads_->Run(std::move(task)); }});
}

Status Nodes::OpenLocalMetaStore(Executor& executor, const std::string& directory) {
  LocalMetaStore::Hooks hooks{
      .open_store = [this, &executor, directory] { return engine_->Open(directory, executor); },
      .disk_has_room = [directory] { return HasRoomForStore(directory); }};
  StatusOr<std::unique_ptr<LocalMetaStore>> opened;
  RunAndWait(executor, [&] { opened = LocalMetaStore::Open(executor, std::move(hooks)); });
  KITH_ASSIGN_OR_RETURN(local_meta_, std::move(opened));
  return OkStatus();
}

Status Nodes::UseLocalMetaStore(Executor& executor, const std::string& directory, bool recover) {
  Status opened = OpenLocalMetaStore(executor, directory);
  if (!absl::IsDataLoss(opened)) return opened;
  if (!recover) {
    return DataLoss(
        "{}. The shards keep their data. Start with --recover to rebuild the directory from them",
        MessageOf(opened));
  }
  const std::string aside = fmt::format("{}.damaged-{}", directory, WallMillisNow());
  spdlog::error("{}; it is set aside as {}", MessageOf(opened), Quote(aside));
  std::error_code error;
  std::filesystem::rename(directory, aside, error);
  if (error) return FailedPrecondition("cannot rename {}: {}", Quote(directory), error.message());
  return OpenLocalMetaStore(executor, directory);
}

Status Nodes::Start(Executor& executor, Callback<const NodeEnv&> start) {
  Status status;
  RunAndWait(executor, [&] {
    StatusOr<std::unique_ptr<MetaStore>> meta =
        local_meta_ ? local_meta_->Connect(executor) : ConnectToEtcd(executor, etcd_);
    status = meta.status();
    if (!meta.ok()) return;
    start({.executor = executor,
           .transport = transport_,
           .meta = *meta_handles_.emplace_back(*std::move(meta)),
           .seed = RandomSeed(),
           .address = address_});
  });
  return status;
}

Status Nodes::AddManager(Executor& executor, ManagerOptions options) {
  manager_thread_ = &executor;
  options.planning_executor = planning_thread_ = &AddThread("kith-planning");
  metric_sources_.push_back({&executor, [this](Metrics& metrics) { manager_->Report(metrics); }});
  lifecycle_.Expect();
  return Start(executor, [&](const NodeEnv& env) {
    manager_ = Manager::Start(
        env, options,
        [this](const Status& status) {
          if (!status.ok()) return lifecycle_.Stop(status);
          lifecycle_.Started();
        },
        [this](const Status& status) { lifecycle_.Stop(status); });
  });
}

Status Nodes::AddShard(Executor& executor, ShardOptions options, const std::string& directory) {
  options.cache_bytes = shard_cache_bytes_;
  options.chunk_directory = directory + "/datasets";
  options.chunk_executor = chunk_thread_;
  const auto started = [this, once = std::make_shared<std::once_flag>()](ShardId /*id*/ = 0) {
    std::call_once(*once, [this] { lifecycle_.Started(); });
  };
  const auto failed = [this, directory, started](const Status& status, bool removed) {
    Status reason =
        FailedPrecondition("the shard in {} cannot run: {}", Quote(directory), MessageOf(status));
    // In `kithd dev`, the other shards go on without one that an operator has removed.
    if (local_meta_ == nullptr || !removed) return lifecycle_.Stop(std::move(reason));
    spdlog::warn("{}", MessageOf(reason));
    started();
  };
  Shard::Hooks hooks{
      .open_store = [this, &executor, directory] { return engine_->Open(directory, executor); },
      .disk_has_room = [directory] { return HasRoomForStore(directory); },
      .on_started = started,
      .on_fatal = failed};
  lifecycle_.Expect();
  return Start(executor, [&](const NodeEnv& env) {
    const Shard* shard =
        shards_.emplace_back(&executor, Shard::Start(env, options, std::move(hooks))).second.get();
    metric_sources_.push_back({&executor, [shard](Metrics& metrics) { shard->Report(metrics); }});
  });
}

void Nodes::HandOver() {
  for (const auto& [executor, shard] : shards_) {
    FinishesWithin(kMaxHandOverTime, *executor,
                   [&shard = *shard](Task done) { shard.Leave(std::move(done)); });
  }
  if (manager_ == nullptr) return;
  FinishesWithin(kMaxHandOverTime, *manager_thread_,
                 [this](Task done) { manager_->Retire(std::move(done)); });
}

bool Nodes::IsPlanning() {
  return planning_thread_ != nullptr &&
         !FinishesWithin(kMaxIdleAnswerTime, *planning_thread_, [](Task done) { done(); });
}

StatusOr<Service*> Nodes::AddFrontEnd(Executor& executor) {
  FrontEndOptions options;
  for (const auto& [its_executor, shard] : shards_) {
    if (its_executor == &executor) options.near_shards.push_back(shard.get());
  }
  KITH_RETURN_IF_ERROR(
      Start(executor, [&](const NodeEnv& env) { front_end_ = FrontEnd::Start(env, options); }));
  return front_end_.get();
}

}  // namespace kith::kithd
