#include "kithd/server.h"

#include <algorithm>
#include <cstdio>

#include <spdlog/spdlog.h>

#include "kithd/data_directory.h"
#include "kithd/dev_settings.h"
#include "kithd/nodes.h"
#include "rpc/grpc/host/host.h"
#include "runtime/process.h"

namespace kith::kithd {
namespace {

// How long the calls in hand are given to end. Clients then send the rest elsewhere.
constexpr Duration kDrainTime = std::chrono::seconds(3);
constexpr Duration kRemindEvery = std::chrono::seconds(5);
// The shards of `kithd dev` die only together, so a silence there is a busy machine.
constexpr Duration kDevDownAfter = std::chrono::seconds(10);

std::string NameOf(Role role) {
  switch (role) {
    case Role::kDev:
      return "dev";
    case Role::kFrontEnd:
      return "frontend";
    case Role::kShard:
      return "shard";
    case Role::kManager:
      break;
  }
  return "manager";
}

class Server {
 public:
  explicit Server(const Options& options) : options_(options) {}
  ~Server() {
    if (host_ != nullptr) host_->Close();
  }

  Status Start() {
    switch (options_.role) {
      case Role::kDev:
        return StartDev();
      case Role::kFrontEnd:
        KITH_RETURN_IF_ERROR(Listen());
        return AddFrontEnd(nodes_->AddThread("kith-frontend"));
      case Role::kShard:
        return StartShard();
      case Role::kManager:
        break;
    }
    return StartManager();
  }

  Status Run() {
    Lifecycle::Phase phase{};
    while ((phase = lifecycle_.AwaitReady(kRemindEvery)) == Lifecycle::Phase::kStarting) {
      spdlog::warn("not ready yet: waiting for {}", Awaited());
    }
    if (phase == Lifecycle::Phase::kStopping) return lifecycle_.AwaitStop();

    host_->MarkReady();
    const std::string line =
        fmt::format("kithd {} is ready on {}\n", NameOf(options_.role), host_->bound_address());
    std::fputs(line.c_str(), stdout);
    std::fflush(stdout);

    KITH_RETURN_IF_ERROR(lifecycle_.AwaitStop());
    spdlog::info("stopping");
    if (!host_->Drain(kDrainTime)) spdlog::warn("stopping with calls unanswered");
    return OkStatus();
  }

 private:
  std::string_view Awaited() const {
    if (options_.role == Role::kDev) return "the shards to open";
    return options_.role == Role::kShard ? "etcd and a leading manager" : "etcd and the directory";
  }

  Status LockDirectory() {
    KITH_ASSIGN_OR_RETURN(directory_,
                          DataDirectory::Lock(options_.directory, NameOf(options_.role)));
    return OkStatus();
  }

  Status Listen() {
    const bool in_cluster = options_.role != Role::kDev;
    KITH_ASSIGN_OR_RETURN(host_, Host::Listen({.listen = options_.listen,
                                               .advertise = options_.advertise,
                                               .serves_api = options_.role != Role::kManager,
                                               .has_peers = in_cluster}));
    nodes_.emplace(host_->transport(), in_cluster ? host_->advertised_address() : "", lifecycle_);
    if (in_cluster) nodes_->UseEtcd(options_.etcd);
    return OkStatus();
  }

  Status AddFrontEnd(Executor& executor) {
    KITH_ASSIGN_OR_RETURN(Service* const service, nodes_->AddFrontEnd(executor));
    host_->Serve(*service);
    return OkStatus();
  }

  Status StartManager() {
    ManagerOptions manager = options_.manager;
    manager.settings = options_.settings.Over(DefaultSettings(*options_.settings.replicas));
    KITH_RETURN_IF_ERROR(ValidateSettings(manager.settings));
    KITH_RETURN_IF_ERROR(Listen());
    return nodes_->AddManager(nodes_->AddThread("kith-manager"), manager);
  }

  // The shard shares its thread with a front end, so a call sent straight here changes threads
  // once.
  Status StartShard() {
    KITH_RETURN_IF_ERROR(LockDirectory());
    KITH_RETURN_IF_ERROR(Listen());
    KITH_RETURN_IF_ERROR(directory_->MaybeLabel({}));
    nodes_->SetUpDisks(options_.cache_mb * kMiB, 1);
    Executor& executor = nodes_->AddThread("kith-shard");
    KITH_RETURN_IF_ERROR(nodes_->AddShard(executor, options_.shard, directory_->PathOf("store")));
    return AddFrontEnd(executor);
  }

  Status StartDev() {
    KITH_RETURN_IF_ERROR(LockDirectory());
    KITH_ASSIGN_OR_RETURN(const DevSettings settings,
                          ResolveDevSettings(options_.settings, *directory_));
    KITH_RETURN_IF_ERROR(Listen());
    KITH_RETURN_IF_ERROR(directory_->MaybeLabel(settings.ToTable()));
    spdlog::info("opening {}: {} shards, K = {}, policy {}{}", Quote(directory_->path()),
                 settings.shards, settings.cluster.replicas(), settings.cluster.policy(),
                 settings.cluster.locality() ? "" : ", no locality");
    nodes_->SetUpDisks(options_.cache_mb * kMiB, settings.shards);

    // Planning can take a while, and must not hold up reads.
    Executor& control = nodes_->AddThread("kith-manager");
    KITH_RETURN_IF_ERROR(nodes_->UseLocalMetaStore(control, directory_->PathOf("meta")));
    ManagerOptions manager = options_.manager;
    manager.settings = settings.cluster;
    manager.down_after = kDevDownAfter;
    manager.remove_after = Duration::zero();
    KITH_RETURN_IF_ERROR(nodes_->AddManager(control, manager));
    return StartDevShards(settings.shards);
  }

  Status StartDevShards(uint32_t shards) {
    const size_t wanted = options_.threads != 0 ? options_.threads : UsableCores() - 1;
    std::vector<Executor*> threads(std::clamp<size_t>(wanted, 1, shards));
    for (Executor*& thread : threads) thread = &nodes_->AddThread("kith-shards");
    for (ShardId id = 0; id < shards; ++id) {
      const std::string name = fmt::format("shard-{}", id);
      KITH_RETURN_IF_ERROR(nodes_->AddShard(*threads[id % threads.size()],
                                            {.name = name, .preferred_id = id},
                                            directory_->PathOf(name)));
    }
    return AddFrontEnd(threads.size() == 1 ? *threads.front() : nodes_->AddThread("kith-frontend"));
  }

  const Options& options_;
  Lifecycle lifecycle_;
  std::unique_ptr<DataDirectory> directory_;
  std::unique_ptr<Host> host_;
  std::optional<Nodes> nodes_;
};

}  // namespace

Status RunServer(const Options& options) {
  SetLogLevel(options.log_level);
  Server server(options);
  KITH_RETURN_IF_ERROR(server.Start());
  return server.Run();
}

}  // namespace kith::kithd
