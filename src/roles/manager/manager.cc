// What every manager does: follow the log, stand for election, and notice a log that has gone back.
#include "roles/manager/manager.h"

#include <spdlog/spdlog.h>

#include "base/random.h"
#include "calls/schema.h"
#include "cluster/directory_client.h"
#include "roles/manager/leader.h"
#include "roles/manager/log_watch.h"
#include "roles/manager/lookups.h"
#include "roles/manager/recovery.h"
#include "roles/manager/settings.h"

namespace kith {
namespace {

using namespace std::chrono_literals;

constexpr Duration kCampaignPeriod = 200ms;
// After this, every caller has read the roster again, or will as it calls.
constexpr Duration kRetirementNotice = kMaxRosterAge + 250ms;
constexpr Duration kFollowPeriod = 200ms;
// The leader has every record, and reads only to see that the store still has them.
constexpr Duration kLeadersFollowPeriod = 1000ms;

// Whether the call may be served by a leader whose log no shard has vouched for. These are what an
// operator needs when all the shards are gone.
bool NeedsNoVouching(const wire::Call& call) {
  return !call.has_request() || call.request().has_remove_shard() ||
         call.request().has_get_status();
}

class ManagerImpl final : public Manager {
 public:
  ManagerImpl(const NodeEnv& env, ManagerOptions options, Callback<Status> on_started,
              Callback<Status> on_fatal)
      : env_(env),
        options_(std::move(options)),
        on_started_(std::move(on_started)),
        on_fatal_(std::move(on_fatal)),
        random_(env.seed),
        messenger_(env.executor, env.transport, RandomNode(random_.Next()), env.seed,
                   {.on_call =
                        [this](Caller caller, std::shared_ptr<const wire::Call> call) {
                          OnCall(caller, std::move(call));
                        },
                    .on_frame =
                        [this](NodeId from, const wire::Frame& frame) {
                          if (leader_) leader_->OnFrame(from, frame);
                        }}),
        log_(env.executor, env.meta, options_.snapshot_after_bytes,
             {.on_record =
                  [this](const wire::LogRecord& record, const std::vector<Table::Change>& changes) {
                    if (record.has_cluster()) NoteCluster();
                    if (leader_) leader_->OnRecord(record, changes);
                  },
              .on_settling =
                  [this](const std::vector<Table::Change>& changes) {
                    if (leader_) leader_->OnSettling(changes);
                  },
              .on_replaced =
                  [this] {
                    NoteCluster();
                    StopLeading();
                  }}),
        lookups_(messenger_, log_, [this] { return CheckVouchedFor(); }) {
    env_.executor.Post(lifetime_.IfAlive([this] {
      if (const Status valid = ValidateSettings(options_.settings); !valid.ok()) return Fail(valid);
      Follow();
    }));
  }

  void Retire(Task done) override {
    if (failed_ || !has_campaigned_) return done();
    on_retired_ = std::move(done);
    is_retiring_ = true;
    if (!is_campaign_under_way_) Resign();
  }

  void Report(Metrics& metrics) const override {
    metrics.Gauge("kith_manager_leading", "1 if this manager leads.", leader_ ? 1 : 0);
    metrics.Gauge("kith_manager_log_position", "How far it has read the placement log.",
                  table().position());
    metrics.Gauge("kith_manager_recovering", "1 while the directory is rebuilt from the shards.",
                  loss_ ? 1 : 0);
    metrics.Gauge("kith_metadata_store_warning",
                  "1 while the metadata store has a trouble, which `kith status` names.",
                  env_.meta.Warning().empty() && campaign_error_.ok() ? 0 : 1);
    if (leader_) leader_->Report(metrics);
  }

 private:
  // What a manager that was told to recover knows of the log's loss.
  struct Loss {
    // The cluster's `recovered_at` when the loss was found. A later value shows that the recovery
    // is over.
    uint64_t recovered_at = 0;
    std::string cluster_id;
  };

  const Table& table() const { return log_.table(); }

  void Fail(const Status& status) {
    if (std::exchange(failed_, true)) return;
    leader_.reset();
    on_started_ ? std::exchange(on_started_, nullptr)(status) : on_fatal_(status);
  }

  // A cluster without shards may have been founded on an erased store, and yet be replaced.
  std::string KnownClusterId() const {
    return table().cluster().shards().empty() ? "" : table().cluster().id();
  }

  void NoteCluster() {
    if (!KnownClusterId().empty()) messenger_.SetClusterId(KnownClusterId());
    for (const wire::ShardInfo& shard : table().cluster().shards()) {
      if (shard.address().empty() || IsRemoved(shard)) continue;
      env_.transport.Introduce(ShardNode(shard.id()), shard.address());
    }
  }

  void ReportIfStarted() {
    if (!on_started_ || !has_campaigned_ || (table().position() == 0 && !loss_)) return;
    if (options_.awaits_shards && (!leader_ || !CheckVouchedFor().ok())) return;
    std::exchange(on_started_, nullptr)(OkStatus());
  }

  // Says each trouble once, however often it is met.
  static void Complain(Status& last, const Status& error) {
    if (!error.ok() && last.code() != error.code())
      spdlog::warn("the manager is waiting: {}", MessageOf(error));
    last = error;
  }

  // ---- The log. ----

  void Follow() {
    if (failed_) return;
    CatchUp([this] {
      env_.executor.After(leader_ ? kLeadersFollowPeriod : kFollowPeriod,
                          lifetime_.IfAlive([this] { Follow(); }));
    });
  }

  void CatchUp(Task then = nullptr) {
    log_.CatchUp([this, token = token_, then = std::move(then)](const Status& status) mutable {
      if (!failed_) OnRead(status, token);
      if (then) then();
    });
  }

  // `token` is that which led when the reading began, or 0.
  void OnRead(const Status& status, uint64_t token) {
    if (absl::IsFailedPrecondition(status)) return Fail(status);
    if (absl::IsDataLoss(status)) {
      OnLogLost(status, KnownClusterId());
    } else {
      Complain(read_error_, status);
      if (!status.ok()) return;
    }
    if (status.ok() && loss_ && table().cluster().recovered_at() > loss_->recovered_at) {
      loss_.reset();
      recovery_.reset();
      watch_.reset();
    }
    if (options_.recover && table().cluster().shards().empty())
      OnLogLost(DataLoss("it has no shards"), "");
    if (!loss_ && table().position() > 0) {
      const Status same = CheckSameSettings(table().cluster().settings(), options_.settings);
      if (!same.ok()) Fail(same);
    }
    if (failed_) return;
    if (!loss_ && !watch_) BeginWatching();
    if (token == 0 || token != token_ || leader_ || recovery_) return;
    loss_ ? StartRecovery() : BeginTenure();
  }

  void BeginWatching() {
    watch_ = std::make_unique<LogWatch>(
        messenger_, log_,
        LogWatch::Hooks{.on_lost = [this](const Status& why) { OnLogLost(why, KnownClusterId()); },
                        .on_progress =
                            [this] {
                              // Not sooner, so that an old log is seldom appended to.
                              StartCampaigning();
                              ReportIfStarted();
                            }});
  }

  Status CheckVouchedFor() const {
    if (!loss_ && watch_ && watch_->is_vouched_for()) return OkStatus();
    return Unavailable("the manager is waiting for the shards to confirm its directory");
  }

  void OnLogLost(const Status& evidence, const std::string& cluster_id) {
    if (failed_ || loss_) return;
    if (!options_.recover) {
      return Fail(
          DataLoss("the metadata store has lost part of the directory: {}. The shards keep their "
                   "data. Start "
                   "the manager with --recover to rebuild the directory from them",
                   MessageOf(evidence)));
    }
    spdlog::error("the metadata store has lost part of the directory: {}", MessageOf(evidence));
    loss_ = {table().cluster().recovered_at(), cluster_id};
    StopLeading();
    deposed_token_ = 0;
    StartCampaigning();
  }

  void StartRecovery() {
    recovery_ =
        std::make_unique<Recovery>(env_, log_, token_, loss_->cluster_id, random_.Next(), [this] {
          recovery_.reset();
          // A reading that is under way must not start another.
          token_ = 0;
        });
  }

  // ---- The election. ----

  void StartCampaigning() {
    if (!std::exchange(campaigning_, true)) Campaign();
  }

  void Campaign() {
    if (failed_ || is_retiring_) return;
    is_campaign_under_way_ = true;
    env_.meta.Campaign({messenger_.self(), env_.address},
                       lifetime_.IfAlive([this](const StatusOr<Roster>& roster) {
                         is_campaign_under_way_ = false;
                         is_retiring_ ? Resign() : OnCampaign(roster);
                       }));
  }

  void OnCampaign(const StatusOr<Roster>& roster) {
    Complain(campaign_error_, DescribeStoreError(roster.status()));
    if (leader_) leader_->OnCampaign(campaign_error_);
    // While the store is out of reach nobody else can take over, and a leader carries on.
    if (roster.ok()) OnRoster(*roster);
    env_.executor.After(kCampaignPeriod, lifetime_.IfAlive([this] { Campaign(); }));
  }

  void Resign() {
    if (leader_) spdlog::info("this manager gives up the lead");
    leader_.reset();
    recovery_.reset();
    token_ = 0;
    env_.meta.Resign(lifetime_.IfAlive([this] {
      env_.meta.GetRoster(lifetime_.IfAlive([this](const StatusOr<Roster>& roster) {
        const bool has_successor = roster.ok() && !roster->managers.empty();
        env_.executor.After(has_successor ? kRetirementNotice : Duration::zero(),
                            lifetime_.IfAlive([this] { on_retired_(); }));
      }));
    }));
  }

  void OnRoster(const Roster& roster) {
    has_campaigned_ = true;
    ReportIfStarted();
    if (std::exchange(leader_node_, roster.leader) != roster.leader &&
        roster.leader != messenger_.self()) {
      const auto leader = std::ranges::find(roster.managers, roster.leader, &ManagerContact::node);
      if (leader != roster.managers.end())
        spdlog::info("the manager at {} leads", Printable(leader->address));
    }
    const bool leads = roster.leader == messenger_.self() && roster.token != deposed_token_;
    const uint64_t token = leads ? roster.token : 0;
    if (std::exchange(token_, token) == token) return;
    StopLeading();
    recovery_.reset();
    if (token != 0) CatchUp();
  }

  wire::Cluster NewCluster() {
    wire::Cluster cluster;
    cluster.set_id(fmt::format("{:016x}", random_.Next()));
    *cluster.mutable_settings() = options_.settings;
    *cluster.mutable_schema() = Schema::BuiltIn();
    cluster.set_move_bytes_per_second(options_.move_bytes_per_second);
    return cluster;
  }

  void BeginTenure() {
    if (std::exchange(beginning_token_, token_) == token_) return;
    wire::LogRecord record;
    *record.mutable_cluster() = table().position() == 0 ? NewCluster() : table().cluster();
    kith::BeginTenure(*record.mutable_cluster(), table().position() + 1, random_.Next());
    log_.Append(token_, std::move(record), [this, token = token_](const Status& status) {
      if (beginning_token_ == token) beginning_token_ = 0;
      if (!status.ok() || token != token_ || failed_ || loss_) return;
      spdlog::info("this manager leads");
      // One token may lead twice, before and after a recovery. Shards of the first release take the
      // generation for the token.
      circuit_generation_ = std::max(circuit_generation_ + 1, token);
      leader_ = Leader::Start(env_, options_, messenger_, log_, token, circuit_generation_, [this] {
        deposed_token_ = std::exchange(token_, 0);
        StopLeading();
        CatchUp();
      });
      ReportIfStarted();
    });
  }

  void StopLeading() {
    if (leader_) spdlog::warn("this manager no longer leads");
    leader_.reset();
  }

  // ---- Calls. ----

  void OnCall(Caller caller, std::shared_ptr<const wire::Call> message) {
    const LeaderCall call({{&messenger_, caller}, message});
    if (loss_ && !failed_) return OnCallDuringLoss(call);
    if (failed_ || !watch_ || table().position() == 0) return call.Reply(NotLeading());
    if (message->has_lookup() || message->has_list_entries())
      return lookups_.OnCall(caller, std::move(message));
    if (message->has_testimony())
      return call.Reply(ErrorReply(Unavailable("no recovery is running")));
    if (!message->has_join()) return PassToLeader(call);
    const std::string& disks_cluster = message->disk().cluster_id();
    if (!disks_cluster.empty() && disks_cluster != table().cluster().id())
      return OnForeignDisk(call);
    watch_->Check(message->disk().log(), [this, call](const Status& status) {
      if (status.ok() && watch_ && !call.call().disk().cluster_id().empty())
        watch_->NoteAgreement(call.call().join().id());
      status.ok() ? PassToLeader(call)
                  : call.Reply(RetryReply(Unavailable("{}", MessageOf(status))));
    });
  }

  wire::Reply NotLeading() const {
    if (beginning_token_ != 0 && !log_.append_error().ok()) return RetryReply(log_.append_error());
    return RetryReply(Unavailable("no manager is leading the cluster"));
  }

  void PassToLeader(const LeaderCall& call) {
    if (!leader_) return call.Reply(NotLeading());
    const Status vouched = CheckVouchedFor();
    leader_->OnVouching(vouched);
    if (!vouched.ok() && !NeedsNoVouching(call.call()))
      return call.Reply(NotYetReply(MessageOf(vouched)));
    leader_->OnCall(call);
  }

  void OnForeignDisk(const LeaderCall& call) {
    const wire::Cluster& cluster = table().cluster();
    const std::string& disks_cluster = call.call().disk().cluster_id();
    const Status refusal = ForeignDisk(disks_cluster, cluster.id());
    const bool is_empty = table().users().size() == 0 && cluster.datasets().empty();
    if (!cluster.shards().empty() && !(options_.recover && is_empty))
      return call.Reply(ErrorReply(refusal));
    // The shard goes on serving the users whose routes are known.
    call.Reply(RetryReply(Unavailable("{}", MessageOf(refusal))));
    OnLogLost(DataLoss("it knows nothing of cluster {}, to which a shard belongs",
                       Printable(disks_cluster)),
              disks_cluster);
  }

  void OnCallDuringLoss(const LeaderCall& call) {
    if (!recovery_) return call.Reply(RetryReply(Unavailable("the directory is being recovered")));
    // A front end needs some cluster before it passes on any call, or asks the shards for routes.
    const wire::Lookup& lookup = call.call().lookup();
    if (!call.call().has_lookup() || !lookup.users().empty() || !lookup.audience().empty() ||
        lookup.at_head() || recovery_->cluster().version() == 0) {
      return recovery_->OnCall(call);
    }
    wire::Reply reply;
    *reply.mutable_lookup()->mutable_cluster() = recovery_->cluster();
    call.Reply(std::move(reply));
  }

  const NodeEnv env_;
  const ManagerOptions options_;
  Callback<Status> on_started_;  // Null once it has run.
  Callback<Status> on_fatal_;
  Random random_;
  Messenger messenger_;
  PlacementLog log_;
  Lookups lookups_;
  bool failed_ = false;
  bool campaigning_ = false;
  bool is_campaign_under_way_ = false;
  bool has_campaigned_ = false;
  bool is_retiring_ = false;
  Task on_retired_;
  Status read_error_;
  Status campaign_error_;
  NodeId leader_node_ = 0;
  uint64_t token_ = 0;            // 0 unless the last roster said that this manager leads.
  uint64_t beginning_token_ = 0;  // The token whose tenure's first record is being appended, or 0.
  uint64_t deposed_token_ = 0;
  uint64_t circuit_generation_ = 0;
  std::optional<Loss> loss_;
  std::unique_ptr<LogWatch> watch_;  // Null until the log has been read.
  std::unique_ptr<Recovery> recovery_;
  std::unique_ptr<Leader> leader_;
  Lifetime lifetime_;
};

}  // namespace

std::unique_ptr<Manager> Manager::Start(const NodeEnv& env, const ManagerOptions& options,
                                        Callback<Status> on_started, Callback<Status> on_fatal) {
  return std::make_unique<ManagerImpl>(env, options, std::move(on_started), std::move(on_fatal));
}

}  // namespace kith
