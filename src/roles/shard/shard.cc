// A shard's life: opening its disk, getting its place in the cluster, and starting again after a
// disk has failed or is found to have lost writes.
#include "roles/shard/shard.h"

#include <spdlog/spdlog.h>

#include "replication/host/copies.h"
#include "roles/shard/applicant.h"
#include "roles/shard/known_directory.h"
#include "roles/shard/migration.h"
#include "roles/shard/server.h"

namespace kith {
namespace {

constexpr Duration kDiskCheckPeriod = std::chrono::seconds(1);
constexpr Duration kApplicationPeriod = std::chrono::milliseconds(200);
// A disk that fails this often, each time soon after the last, and not for lack of room, is broken.
constexpr int kMaxFailuresInARow = 3;
constexpr Duration kFailureMemory = std::chrono::minutes(10);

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

class ShardImpl final : public Shard {
 public:
  ShardImpl(const NodeEnv& env, const ShardOptions& options, Hooks hooks)
      : env_(env),
        options_(options),
        hooks_(std::move(hooks)),
        random_(env.seed),
        ticker_(env.executor, kDiskCheckPeriod, [this] { CheckDisk(); }),
        applier_(env.executor, kApplicationPeriod, [this] { ApplyIfNeeded(); }) {
    env_.executor.Post(lifetime_.IfAlive([this] {
      if (const Status status = Open(); !status.ok()) OnOpenFailed(status);
    }));
  }

  std::optional<StatusOr<std::string>> ReadAtOnce(ShardId shard, uint32_t schema_size,
                                                  const v1::Request& request) override {
    if (!server_ || stopping_) return std::nullopt;
    return server_->ReadAtOnce(shard, schema_size, request);
  }

  void Leave(Task done) override {
    on_left_ = std::move(done);
    server_ && !stopping_ ? server_->Leave([this] { FinishLeaving(); }) : FinishLeaving();
  }

  void Report(Metrics& metrics) const override {
    if (!store_ || identity_.cluster_id().empty()) return;
    Metrics own;
    own.Counter("kith_disk_setbacks_total",
                "Times that the shard's disk was found to have lost writes that it had synced.",
                identity_.setbacks());
    if (server_) server_->Report(own);
    store_->Report(own);
    metrics.Include(std::move(own), {{"shard", std::to_string(identity_.shard())}});
  }

 private:
  // ---- The disk. ----

  Status Open() {
    KITH_ASSIGN_OR_RETURN(store_, hooks_.open_store());
    KITH_ASSIGN_OR_RETURN(identity_, ReadIdentity(*store_, random_));
    if (const Status loss = store_->loss(); !loss.ok() && !identity_.has_setback())
      unsaved_evidence_ = MessageOf(loss);
    if (!unsaved_evidence_.empty()) NoteSetback();
    disk_ = std::make_unique<GroupCommit>(env_.executor, *store_);
    identity_.set_boots(identity_.boots() + 1);
    history_ = std::make_unique<DiskHistory>(*disk_, identity_, random_.Next());
    SaveIdentity([this] { OnOpened(); });
    return OkStatus();
  }

  void NoteSetback() {
    spdlog::error(
        "{} has lost writes, and serves nothing until the manager knows: {}",
        identity_.cluster_id().empty() ? "a shard" : fmt::format("shard {}", identity_.shard()),
        unsaved_evidence_);
    wire::Setback& setback = *identity_.mutable_setback();
    setback.set_id(random_.Next() | 1);
    setback.set_evidence(unsaved_evidence_);
    setback.set_time(env_.executor.WallMillis());
    identity_.set_setbacks(identity_.setbacks() + 1);
    Copies::DoubtAll(*store_);
  }

  void OnOpenFailed(const Status& status) {
    const bool may_pass = absl::IsResourceExhausted(status) ||
                          (!hooks_.on_started && !absl::IsDataLoss(status) && !FailsTooOften());
    if (!may_pass) return Fail(status);
    Close();
    spdlog::error("a shard cannot open its disk, and will try again: {}", MessageOf(status));
  }

  bool FailsTooOften() {
    const Instant now = env_.executor.Now();
    if (now - std::exchange(last_failure_, now) > kFailureMemory) failures_ = 0;
    return ++failures_ >= kMaxFailuresInARow;
  }

  void FinishLeaving() {
    if (on_left_) std::exchange(on_left_, nullptr)();
  }

  void Close() {
    FinishLeaving();
    server_.reset();
    migration_.reset();
    applicant_.reset();
    disk_.reset();
    history_.reset();
    store_.reset();
    admitted_ = false;
    has_reported_disk_ = false;
  }

  void Reopen() {
    Close();
    stopping_ = false;
    if (const Status status = Open(); !status.ok()) OnOpenFailed(status);
  }

  // The work is posted, since the caller may be one of the parts that it destroys.
  void ReopenSoon() {
    if (std::exchange(stopping_, true)) return;
    if (server_) server_->Halt();
    env_.executor.Post(lifetime_.IfAlive([this] {
      if (!failed_ && stopping_) Reopen();
    }));
  }

  void CheckDisk() {
    if (failed_ || (disk_ && !disk_->failed())) return;
    const Status health = disk_ ? store_->health() : OkStatus();
    if (absl::IsDataLoss(health) ||
        (!health.ok() && !absl::IsResourceExhausted(health) && FailsTooOften())) {
      return Fail(WithContext(health, "its disk is damaged, and must be treated as lost"));
    }
    if (hooks_.disk_has_room()) return Reopen();
    // A server reports its own disk, to the log and to the leader.
    if (disk_ && !server_ && !std::exchange(has_reported_disk_, true))
      spdlog::error("a shard cannot start until its disk has room: {}", MessageOf(health));
  }

  void SaveIdentity(Task then) {
    store_->Put(keys::kIdentity, identity_.SerializeAsString());
    disk_->Commit();
    disk_->WhenDurable(std::move(then));
  }

  // It waits for a manager of this protocol, since there is no way back. Until then, the directory
  // still opens in the release that wrote it.
  void BeginMigration() {
    admitted_ = true;
    identity_.set_format(keys::kFormat);
    identity_.set_migrating(true);
    SaveIdentity([this] { ReopenSoon(); });
  }

  void Migrate() {
    migration_ = std::make_unique<Migration>(env_.executor, *disk_, identity_.shard(), [this] {
      identity_.set_migrating(false);
      SaveIdentity([this] { ReopenSoon(); });
    });
  }

  // ---- Its place in the cluster. ----

  void OnOpened() {
    if (stopping_) return;
    unsaved_evidence_.clear();
    if (identity_.migrating()) return Migrate();
    applicant_ = std::make_unique<Applicant>(
        env_, random_, *disk_, identity_,
        Applicant::Hooks{
            .on_admitted = [this](const wire::Cluster& cluster) { OnAdmitted(cluster); },
            .on_refused =
                [this](const Status& status, bool removed) {
                  Fail(WithContext(status, "the cluster refuses this data directory"), removed);
                },
            .on_sealed =
                [this] {
                  if (server_) server_->DistrustLeader();
                }});
    const wire::Cluster cluster = ReadCluster(*store_);
    const wire::ShardInfo* self = FindShardByDisk(cluster, identity_.disk());
    // At another address, this may be a second process on a copy of the directory.
    if (self != nullptr && self->address() == env_.address && self->life() == identity_.life() &&
        !identity_.has_setback() && !is_displaced_ && identity_.format() == keys::kFormat) {
      Serve();
    }
    ApplyIfNeeded();
  }

  void ApplyIfNeeded() {
    if (!applicant_ || stopping_) return;
    const bool is_starting = server_ && server_->IsStarting();
    if (admitted_ && !is_starting && (!server_ || server_->HasLeader())) return;
    wire::ShardInfo info;
    info.set_id(identity_.cluster_id().empty() ? options_.preferred_id.value_or(kAnyShard)
                                               : identity_.shard());
    info.set_disk(identity_.disk());
    info.set_address(env_.address);
    info.set_name(options_.name.empty() ? env_.address : options_.name);
    info.set_zone(options_.zone);
    info.set_weight(options_.weight);
    applicant_->Apply(info, is_starting);
  }

  void OnAdmitted(const wire::Cluster& cluster) {
    const wire::ShardInfo* self = FindShardByDisk(cluster, identity_.disk());
    if (stopping_ || self == nullptr) return;
    if (identity_.format() < keys::kFormat) return BeginMigration();
    if (server_) {
      admitted_ = true;
      return server_->OnAdmitted(cluster);
    }
    if (identity_.has_setback() && self->last_setback().id() != identity_.setback().id()) return;
    if (!identity_.has_setback() && self->life() != identity_.life()) return CheckStanding(cluster);
    identity_.set_cluster_id(cluster.id());
    identity_.set_shard(self->id());
    identity_.set_life(self->life());
    identity_.clear_setback();
    if (cluster.version() >= ReadCluster(*store_).version())
      store_->Put(keys::kCluster, cluster.SerializeAsString());
    is_displaced_ = false;
    history_->BeginLife(identity_.life());
    admitted_ = true;
    SaveIdentity([this, cluster] {
      if (stopping_) return;
      Serve();
      server_->OnAdmitted(cluster);
    });
  }

  void CheckStanding(const wire::Cluster& cluster) {
    const wire::ShardInfo* self = FindShardByDisk(cluster, identity_.disk());
    if (self != nullptr && self->life() > identity_.life()) {
      OnLostWrites("the cluster knows a later state of its disk");
    } else if (self != nullptr && self->address() != env_.address) {
      spdlog::error("shard {} stops serving: another process, at {}, has taken its place",
                    identity_.shard(), Printable(self->address()));
      is_displaced_ = true;
      ReopenSoon();
    }
  }

  void OnLostWrites(std::string evidence) {
    if (unsaved_evidence_.empty()) unsaved_evidence_ = std::move(evidence);
    ReopenSoon();
  }

  void Serve() {
    server_ = ShardServer::Start(
        env_, options_, *disk_, *history_, identity_,
        {.on_started =
             [this] {
               if (hooks_.on_started) std::exchange(hooks_.on_started, nullptr)(identity_.shard());
             },
         .on_cluster = [this](const wire::Cluster& cluster) { CheckStanding(cluster); },
         .on_lost_writes = [this](std::string evidence) { OnLostWrites(std::move(evidence)); }});
  }

  // The work is posted, since the caller may be one of the parts that it destroys.
  void Fail(const Status& status, bool removed = false) {
    if (std::exchange(failed_, true)) return;
    stopping_ = true;
    env_.executor.Post(lifetime_.IfAlive([this, status, removed] {
      Close();
      hooks_.on_fatal(status, removed);
    }));
  }

  const NodeEnv env_;
  const ShardOptions options_;
  Hooks hooks_;
  Task on_left_;
  Random random_;
  wire::ShardIdentity identity_;
  // Evidence that the disk has lost writes, kept here until the identity on the disk records it.
  std::string unsaved_evidence_;
  bool is_displaced_ = false;
  bool admitted_ = false;
  bool stopping_ = false;  // This opening of the disk is about to end.
  bool has_reported_disk_ = false;
  bool failed_ = false;
  int failures_ = 0;
  Instant last_failure_{};
  std::unique_ptr<KvStore> store_;
  std::unique_ptr<DiskHistory> history_;
  std::unique_ptr<GroupCommit> disk_;
  std::unique_ptr<Applicant> applicant_;
  std::unique_ptr<Migration> migration_;
  std::unique_ptr<ShardServer> server_;
  Ticker ticker_;
  Ticker applier_;
  Lifetime lifetime_;
};

}  // namespace

std::unique_ptr<Shard> Shard::Start(const NodeEnv& env, const ShardOptions& options, Hooks hooks) {
  return std::make_unique<ShardImpl>(env, options, std::move(hooks));
}

}  // namespace kith
