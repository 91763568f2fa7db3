// A shard's life: opening its disk, getting its number, and starting again after a disk failure.
#include "shard/shard.h"

#include <spdlog/spdlog.h>

#include "base/random.h"
#include "directory/router.h"
#include "kith/internal/stored.pb.h"
#include "shard/server.h"
#include "storage/keys.h"

namespace kith {
namespace {

constexpr Duration kDiskCheckPeriod = std::chrono::seconds(1);
constexpr Duration kJoinPatience = std::chrono::seconds(10);

// An empty store is a new disk.
StatusOr<wire::ShardIdentity> ReadIdentity(KvStore& store, Random& random) {
  wire::ShardIdentity identity;
  if (const std::optional<std::string> stored = store.Get(keys::kIdentity)) {
    if (identity.ParseFromString(*stored) && identity.format() > keys::kFormat) {
      return FailedPrecondition("the data has format {}, and this release reads only up to {}",
                                identity.format(), keys::kFormat);
    }
    if (identity.format() != 0 && identity.disk() != 0) return identity;
  }
  bool empty = true;
  store.Scan("", "\xFF",
             [&](std::string_view /*key*/, std::string_view /*value*/) { return empty = false; });
  if (!empty) return FailedPrecondition("the directory holds a database that is not a Kith shard");
  identity.set_format(keys::kFormat);
  identity.set_disk(random.Next() | 1);
  return identity;
}

// Speaks for a disk that has no number yet, or may be in the wrong cluster.
struct Applicant {
  Applicant(const NodeEnv& env, Random& random)
      : messenger(env.executor, env.transport, RandomNode(random.Next()), random.Next(), {}),
        directory(env, messenger, 0, nullptr),
        router(messenger, directory, nullptr) {}

  Messenger messenger;
  DirectoryClient directory;
  Router router;
};

class ShardImpl final : public Shard {
 public:
  ShardImpl(const NodeEnv& env, const ShardOptions& options, Hooks hooks)
      : env_(env),
        options_(options),
        hooks_(std::move(hooks)),
        random_(env.seed),
        ticker_(env.executor, kDiskCheckPeriod, [this] { CheckDisk(); }) {
    env_.executor.Post(lifetime_.Guard([this] {
      if (const Status status = Open(); !status.ok()) OnOpenFailed(status);
    }));
  }

  std::optional<StatusOr<std::string>> ReadAtOnce(ShardId shard, uint32_t schema_size,
                                                  const v1::Request& request) override {
    if (!server_ || failed_) return std::nullopt;
    return server_->ReadAtOnce(shard, schema_size, request);
  }

  void Report(Metrics& metrics) const override {
    if (!server_) return;
    Metrics own;
    server_->Report(own);
    store_->Report(own);
    metrics.Include(std::move(own), {{"shard", std::to_string(identity_.shard())}});
  }

 private:
  Status Open() {
    KITH_ASSIGN_OR_RETURN(store_, hooks_.open_store());
    KITH_ASSIGN_OR_RETURN(identity_, ReadIdentity(*store_, random_));
    disk_ = std::make_unique<GroupCommit>(env_.executor, *store_);
    identity_.set_boots(identity_.boots() + 1);
    SaveIdentity([this] { identity_.cluster_id().empty() ? Apply() : Serve(); });
    return OkStatus();
  }

  void OnOpenFailed(const Status& status) {
    if (!absl::IsResourceExhausted(status) && hooks_.on_started) return Fail(status);
    spdlog::error("a shard cannot open its disk, and will try again: {}", MessageOf(status));
  }

  void Close() {
    server_.reset();
    applicant_.reset();
    disk_.reset();
    store_.reset();
  }

  void SaveIdentity(Task then) {
    store_->Put(keys::kIdentity, identity_.SerializeAsString());
    disk_->Commit();
    disk_->WhenDurable(std::move(then));
  }

  wire::ShardInfo Describe(ShardId id) const {
    wire::ShardInfo info;
    info.set_id(id);
    info.set_disk(identity_.disk());
    info.set_address(env_.address);
    info.set_name(options_.name.empty() ? env_.address : options_.name);
    info.set_zone(options_.zone);
    info.set_weight(options_.weight);
    return info;
  }

  void Apply() {
    if (!applicant_) applicant_ = std::make_unique<Applicant>(env_, random_);
    wire::Call call;
    *call.mutable_join() = Describe(options_.preferred_id.value_or(kAnyShard));
    applicant_->router.CallManager(DirectoryClient::Whom::kLeader, std::move(call),
                                   env_.executor.Now() + kJoinPatience,
                                   [this](const wire::Reply& reply) { OnJoinReply(reply); });
  }

  void OnJoinReply(const wire::Reply& reply) {
    const Status status = StatusOfReply(reply);
    if (absl::IsUnavailable(status) || absl::IsResourceExhausted(status)) {
      spdlog::warn("a new shard is waiting to join the cluster: {}", reply.error());
      return Apply();
    }
    if (!status.ok()) return Fail(status);
    identity_.set_cluster_id(reply.join().id());
    for (const wire::ShardInfo& shard : reply.join().shards()) {
      if (shard.disk() == identity_.disk()) identity_.set_shard(shard.id());
    }
    store_->Put(keys::kCluster, reply.join().SerializeAsString());
    SaveIdentity([this] { Serve(); });
  }

  // Not as the shard: another cluster would send its refusal to its own shard of that number.
  void CheckCluster() {
    applicant_->router.RefreshCluster(
        /*at_head=*/false, env_.executor.Now() + kJoinPatience, [this](const Status& status) {
          if (!status.ok()) return CheckCluster();
          const std::string& found = applicant_->directory.cluster().id();
          if (found == identity_.cluster_id()) return;
          Fail(FailedPrecondition(
              "this data directory belongs to cluster {}, and etcd has cluster {}",
              identity_.cluster_id(), found));
        });
  }

  void Serve() {
    if (!applicant_) {
      applicant_ = std::make_unique<Applicant>(env_, random_);
      CheckCluster();
    }
    server_ =
        ShardServer::Start(env_, options_, *disk_, Describe(identity_.shard()), identity_.boots(),
                           [this](const Status& status) {
                             Fail(WithContext(status, "the cluster refuses this data directory"));
                           });
    if (hooks_.on_started) std::exchange(hooks_.on_started, nullptr)(identity_.shard());
  }

  void CheckDisk() {
    if (failed_ || (disk_ && !disk_->failed()) || !hooks_.disk_has_room()) return;
    Close();
    if (const Status status = Open(); !status.ok()) OnOpenFailed(status);
  }

  // Later, since the parts to be destroyed are calling.
  void Fail(const Status& status) {
    if (std::exchange(failed_, true)) return;
    env_.executor.Post(lifetime_.Guard([this, status] {
      Close();
      hooks_.on_fatal(status);
    }));
  }

  const NodeEnv env_;
  const ShardOptions options_;
  Hooks hooks_;
  Random random_;
  wire::ShardIdentity identity_;
  bool failed_ = false;
  std::unique_ptr<KvStore> store_;
  std::unique_ptr<GroupCommit> disk_;
  std::unique_ptr<Applicant> applicant_;
  std::unique_ptr<ShardServer> server_;
  Ticker ticker_;
  Lifetime lifetime_;
};

}  // namespace

std::unique_ptr<Shard> Shard::Start(const NodeEnv& env, const ShardOptions& options, Hooks hooks) {
  return std::make_unique<ShardImpl>(env, options, std::move(hooks));
}

}  // namespace kith
