#include "server/kithd/server.h"

#include <algorithm>
#include <cstdio>
#include <cstdlib>

#include <spdlog/spdlog.h>

#include "net/grpc/channel.h"
#include "runtime/process.h"
#include "runtime/threads.h"
#include "server/host/host.h"
#include "server/kithd/data_directory.h"
#include "server/kithd/dev_settings.h"
#include "server/kithd/nodes.h"
#include "server/kithd/security.h"
#include "server/monitor/monitor.h"

namespace kith::kithd {
namespace {

// How long the calls in hand are given to end. Clients then send the rest elsewhere.
constexpr Duration kDrainTime = std::chrono::seconds(3);
constexpr Duration kRemindEvery = std::chrono::seconds(5);
constexpr Duration kTokensPeriod = std::chrono::seconds(2);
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
    chores_->Stop();
    if (monitor_ != nullptr) monitor_->Close();
    if (host_ != nullptr) host_->Close();
  }

  Status Start() {
    KITH_ASSIGN_OR_RETURN(security_, ReadSecurity(options_));
    if (security_.tokens->required())
      token_reader_.emplace(*chores_, kTokensPeriod, [this] { security_.tokens->Reread(); });
    KITH_RETURN_IF_ERROR(StartRole());
    if (monitor_ == nullptr) return OkStatus();
    Monitor::Subjects subjects{&host_->executor(), nodes_->metric_sources(),
                               options_.role == Role::kShard ? nullptr : service_};
    subjects.sources.push_back({&host_->executor(), [this](Metrics& metrics) { Report(metrics); }});
    subjects.is_hearing = [this] { return host_->IsHearing(); };
    monitor_->Watch(std::move(subjects));
    return OkStatus();
  }

  Status Run() {
    Lifecycle::Phase phase{};
    while ((phase = lifecycle_.AwaitReady(kRemindEvery)) == Lifecycle::Phase::kStarting) {
      spdlog::warn("not ready yet: waiting for {}", Awaited());
    }
    if (phase == Lifecycle::Phase::kStopping) return lifecycle_.AwaitStop();

    host_->MarkReady();
    if (monitor_ != nullptr) monitor_->SetReady(true);
    std::string lines =
        fmt::format("kithd {} is ready on {}\n", NameOf(options_.role), host_->bound_address());
    if (monitor_ != nullptr) lines += fmt::format("HTTP is at {}\n", monitor_->url());
    std::fputs(lines.c_str(), stdout);
    std::fflush(stdout);

    KITH_RETURN_IF_ERROR(lifecycle_.AwaitStop());
    spdlog::info("stopping");
    if (monitor_ != nullptr) monitor_->SetReady(false);
    if (options_.role != Role::kDev) nodes_->HandOver();
    if (!host_->Drain(kDrainTime)) spdlog::warn("stopping with calls unanswered");
    // A plan cannot be cut short and may take minutes. A manager keeps nothing that needs closing.
    if (options_.role == Role::kManager && nodes_->IsPlanning()) {
      spdlog::default_logger()->flush();
      std::_Exit(EXIT_SUCCESS);
    }
    return OkStatus();
  }

 private:
  Status StartRole() {
    switch (options_.role) {
      case Role::kDev:
        return StartDev();
      case Role::kFrontEnd:
        KITH_RETURN_IF_ERROR(Listen());
        return AddFrontEnd();
      case Role::kShard:
        return StartShard();
      case Role::kManager:
        break;
    }
    return StartManager();
  }

  void Report(Metrics& metrics) const {
    host_->Report(metrics);
    if (!security_.tls.enabled()) return;
    metrics.Gauge("kith_certificate_expiry_timestamp_seconds",
                  "When this server's certificate runs out.", ExpiryOf(security_.tls.certificate));
  }

  std::string_view Awaited() const {
    if (options_.role == Role::kDev) return "the shards to open";
    return options_.role == Role::kShard ? "its store, etcd and a leading manager"
                                         : "etcd and the directory";
  }

  Status LockDirectory() {
    KITH_ASSIGN_OR_RETURN(directory_,
                          DataDirectory::Lock(options_.directory, NameOf(options_.role)));
    return OkStatus();
  }

  Status Listen() {
    const bool in_cluster = options_.role != Role::kDev;
    KITH_ASSIGN_OR_RETURN(
        host_, Host::Listen({.listen = options_.listen,
                             .advertise = options_.advertise,
                             .serves_api = options_.role != Role::kManager,
                             .has_peers = in_cluster,
                             .tls = security_.tls,
                             .peer_name = options_.security.peer_name,
                             .tokens = security_.tokens,
                             .slow_call = std::chrono::milliseconds(options_.slow_millis),
                             .on_deaf = [this](Status why) { lifecycle_.Stop(std::move(why)); }}));
    if (options_.http) {
      KITH_ASSIGN_OR_RETURN(monitor_,
                            Monitor::Start(*options_.http, security_.tls, security_.tokens));
    }
    nodes_.emplace(host_->transport(), in_cluster ? host_->advertised_address() : "", lifecycle_);
    EtcdOptions etcd = options_.etcd;
    etcd.tls = security_.tls;
    nodes_->UseEtcd(std::move(etcd));
    return OkStatus();
  }

  Status AddFrontEnd() {
    KITH_ASSIGN_OR_RETURN(service_, nodes_->AddFrontEnd(host_->executor()));
    host_->Serve(*service_);
    return OkStatus();
  }

  Status StartManager() {
    ManagerOptions manager = options_.manager;
    manager.settings = options_.settings.Over(DefaultSettings(*options_.settings.replicas));
    KITH_RETURN_IF_ERROR(ValidateSettings(manager.settings));
    KITH_RETURN_IF_ERROR(Listen());
    return nodes_->AddManager(nodes_->AddThread("kith-manager"), manager);
  }

  // The shard shares its thread with the sockets and a front end, so a call sent straight here
  // never changes threads.
  Status StartShard() {
    KITH_RETURN_IF_ERROR(LockDirectory());
    KITH_RETURN_IF_ERROR(Listen());
    KITH_RETURN_IF_ERROR(directory_->MaybeLabel({}));
    nodes_->SetUpDisks(options_.cache_mb * kMiB, 1);
    KITH_RETURN_IF_ERROR(
        nodes_->AddShard(host_->executor(), options_.shard, directory_->PathOf("store")));
    return AddFrontEnd();
  }

  Status StartDev() {
    KITH_RETURN_IF_ERROR(LockDirectory());
    KITH_ASSIGN_OR_RETURN(const DevSettings settings,
                          ResolveDevSettings(options_.settings, *directory_));
    KITH_RETURN_IF_ERROR(Listen());
    const bool recover = options_.manager.recover && directory_->remembered().has_value();
    KITH_RETURN_IF_ERROR(directory_->MaybeLabel(settings.ToTable()));
    spdlog::info("opening {}: {} shards, K = {}, policy {}{}", Quote(directory_->path()),
                 settings.shards, settings.cluster.replicas(), settings.cluster.policy(),
                 settings.cluster.locality() ? "" : ", no locality");
    nodes_->SetUpDisks(options_.cache_mb * kMiB, settings.shards);

    // Planning can take a while, and must not hold up reads.
    Executor& control = nodes_->AddThread("kith-manager");
    KITH_RETURN_IF_ERROR(nodes_->UseLocalMetaStore(control, directory_->PathOf("meta"), recover));
    ManagerOptions manager = options_.manager;
    manager.settings = settings.cluster;
    manager.recover = recover;
    manager.awaits_shards = true;
    manager.down_after = kDevDownAfter;
    manager.remove_after = Duration::zero();
    KITH_RETURN_IF_ERROR(nodes_->AddManager(control, manager));
    return StartDevShards(settings.shards);
  }

  Status StartDevShards(uint32_t shards) {
    const size_t wanted = options_.threads != 0 ? options_.threads : UsableCores() - 1;
    std::vector<Executor*> threads(std::clamp<size_t>(wanted, 1, shards));
    for (Executor*& thread : threads)
      thread = threads.size() == 1 ? &host_->executor() : &nodes_->AddThread("kith-shards");
    for (ShardId id = 0; id < shards; ++id) {
      const std::string name = fmt::format("shard-{}", id);
      KITH_RETURN_IF_ERROR(nodes_->AddShard(*threads[id % threads.size()],
                                            {.name = name, .preferred_id = id},
                                            directory_->PathOf(name)));
    }
    return AddFrontEnd();
  }

  const Options& options_;
  Lifecycle lifecycle_;
  std::unique_ptr<DataDirectory> directory_;
  Security security_;
  const std::unique_ptr<EventLoop> chores_ = EventLoop::Start("kith-chores");
  std::optional<Ticker> token_reader_;
  std::unique_ptr<Monitor> monitor_;
  std::unique_ptr<Host> host_;
  std::optional<Nodes> nodes_;
  Service* service_ = nullptr;
};

}  // namespace

Status RunServer(const Options& options) {
  SetLogLevel(options.log_level);
  if (options.log_format == "json") LogAsJson();
  QuietenGrpc();
  Server server(options);
  KITH_RETURN_IF_ERROR(server.Start());
  return server.Run();
}

}  // namespace kith::kithd
