// What every manager does: follow the log, serve the directory, and stand for election.
#include "manager/manager.h"

#include <spdlog/spdlog.h>

#include "api/schema.h"
#include "base/random.h"
#include "manager/leader.h"
#include "manager/settings.h"

namespace kith {
namespace {

using namespace std::chrono_literals;

constexpr Duration kCampaignPeriod = 250ms;
constexpr Duration kFollowPeriod = 200ms;
constexpr size_t kMaxCallsAwaitingHead = 16'384;
constexpr Duration kMaxHeadWait = 500ms;
constexpr uint32_t kMaxEntriesPerPage = 8192;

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
                    if (leader_) leader_->OnRecord(record, changes);
                  },
              .on_replaced = [this] { leader_.reset(); }}) {
    env_.executor.Post(lifetime_.Guard([this] {
      if (const Status valid = ValidateSettings(options_.settings); !valid.ok()) return Fail(valid);
      Follow();
    }));
  }

  void Report(Metrics& metrics) const override {
    metrics.Gauge("kith_manager_leading", "1 if this manager leads.", leader_ ? 1 : 0);
    metrics.Gauge("kith_manager_log_position", "How far it has read the placement log.",
                  table().position());
  }

 private:
  const Table& table() const { return log_.table(); }

  void Fail(const Status& status) {
    if (std::exchange(failed_, true)) return;
    leader_.reset();
    on_started_ ? std::exchange(on_started_, nullptr)(status) : on_fatal_(status);
  }

  // ---- The log and the election. ----

  void Follow() {
    if (failed_) return;
    const auto again = [this] {
      env_.executor.After(kFollowPeriod, lifetime_.Guard([this] { Follow(); }));
    };
    if (leader_) return again();
    const uint64_t token = token_;
    log_.CatchUp([this, token, again](const Status& status) {
      if (!status.ok() && !absl::IsUnavailable(status)) return Fail(status);
      if (status.ok()) OnCaughtUp(token);
      if (!status.ok() && on_started_ && !std::exchange(said_waiting_, true)) {
        spdlog::warn("the manager is waiting: {}", MessageOf(status));
      }
      again();
    });
  }

  // `token` is that which led when the reading began, or 0.
  void OnCaughtUp(uint64_t token) {
    if (failed_) return;
    if (table().position() > 0 && on_started_) {
      const Status same = CheckSameSettings(table().cluster().settings(), options_.settings);
      if (!same.ok()) return Fail(same);
      messenger_.SetClusterId(table().cluster().id());
      std::exchange(on_started_, nullptr)(OkStatus());
    }
    // Only now, so that a manager that must not run never takes the lead.
    if (!std::exchange(campaigning_, true)) Campaign();
    if (token == 0 || token != token_ || leader_ || founding_) return;
    if (table().position() == 0) return FoundCluster(token);
    spdlog::debug("this manager leads");
    leader_ = Leader::Start(env_, options_, messenger_, log_, token, [this] {
      deposed_token_ = std::exchange(token_, 0);
      leader_.reset();
    });
  }

  void FoundCluster(uint64_t token) {
    founding_ = true;
    wire::LogRecord record;
    wire::Cluster& cluster = *record.mutable_cluster();
    cluster.set_id(fmt::format("{:016x}", random_.Next()));
    *cluster.mutable_settings() = options_.settings;
    *cluster.mutable_schema() = Schema::BuiltIn();
    cluster.set_move_bytes_per_second(options_.move_bytes_per_second);
    log_.Append(token, std::move(record), [this, token](const Status& status) {
      founding_ = false;
      if (status.ok()) OnCaughtUp(token);
    });
  }

  void Campaign() {
    if (failed_) return;
    env_.meta.Campaign(
        {messenger_.self(), env_.address}, lifetime_.Guard([this](const StatusOr<Roster>& roster) {
          if (leader_) leader_->OnCampaign(roster.status());
          // While the store is out of reach nobody else can take over, and a leader carries on.
          if (roster.ok()) OnRoster(*roster);
          env_.executor.After(kCampaignPeriod, lifetime_.Guard([this] { Campaign(); }));
        }));
  }

  void OnRoster(const Roster& roster) {
    const bool leads = roster.leader == messenger_.self() && roster.token != deposed_token_;
    const uint64_t token = leads ? roster.token : 0;
    if (std::exchange(token_, token) == token) return;
    leader_.reset();
    if (token == 0) return;
    log_.CatchUp([this, token](const Status& status) {
      if (status.ok()) OnCaughtUp(token);
    });
  }

  // ---- The directory. ----

  void OnCall(Caller caller, std::shared_ptr<const wire::Call> call) {
    const bool is_lookup = call->has_lookup() || call->has_list_entries();
    if (failed_ || on_started_ || (!is_lookup && !leader_)) {
      return messenger_.Reply(caller, RetryReply(Unavailable("no manager is leading the cluster")));
    }
    if (!is_lookup) return leader_->OnCall(caller, std::move(call));
    const auto& users = call->lookup().users();
    const bool needs_head = call->has_list_entries() || call->lookup().at_head() ||
                            !std::all_of(users.begin(), users.end(),
                                         [&](const std::string& user) { return IsVisible(user); });
    if (!needs_head) return messenger_.Reply(caller, Lookup(call->lookup(), /*at_head=*/false));
    // Waiting for a store that is away would hold up the users that are known.
    const bool store_is_away =
        calls_awaiting_head_ >= kMaxCallsAwaitingHead || !head_status_.ok() ||
        (calls_awaiting_head_ > 0 && env_.executor.Now() > head_wanted_since_ + kMaxHeadWait);
    if (store_is_away) {
      if (calls_awaiting_head_ == 0) AwaitHead(nullptr);
      return Answer(caller, *call, Unavailable("the metadata store is unreachable"));
    }
    AwaitHead([this, caller, call = std::move(call)](const Status& status) {
      Answer(caller, *call, status);
    });
  }

  void AwaitHead(Callback<const Status&> done) {
    if (calls_awaiting_head_++ == 0) head_wanted_since_ = env_.executor.Now();
    log_.CatchUp([this, done = std::move(done)](const Status& status) mutable {
      --calls_awaiting_head_;
      head_wanted_since_ = env_.executor.Now();
      head_status_ = status;
      if (done) done(status);
    });
  }

  void Answer(const Caller& caller, const wire::Call& call, const Status& head) {
    if (!head.ok() && (call.has_list_entries() || call.lookup().at_head())) {
      return messenger_.Reply(caller, RetryReply(Unavailable("{}", MessageOf(head))));
    }
    messenger_.Reply(
        caller, call.has_lookup() ? Lookup(call.lookup(), head.ok()) : List(call.list_entries()));
  }

  bool IsVisible(const std::string& user) const {
    const wire::Entry* entry = table().Find(user);
    return entry != nullptr && !IsHidden(*entry, table().cluster());
  }

  wire::Reply Lookup(const wire::Lookup& lookup, bool at_head) const {
    wire::Reply reply;
    wire::LookupReply& found = *reply.mutable_lookup();
    if (lookup.cluster_version() < table().cluster().version())
      *found.mutable_cluster() = table().cluster();
    for (const std::string& user : lookup.audience())
      found.add_audience_floors(table().AudienceFloor(user));
    for (int i = 0; i < lookup.users_size(); ++i) {
      const wire::Entry* entry = table().Find(lookup.users(i));
      if (!at_head && (entry == nullptr || IsHidden(*entry, table().cluster()))) {
        found.add_unknown(i);
      } else if (entry != nullptr) {
        *found.add_entries() = *entry;
      }
    }
    return reply;
  }

  wire::Reply List(const wire::ListEntries& list) const {
    wire::Reply reply;
    wire::ListEntriesReply& page = *reply.mutable_list_entries();
    page.set_item_floor(table().item_floor());
    if (IsLoadOpen(table().cluster())) return reply;
    auto next = table().entries().upper_bound(list.after());
    for (uint32_t left = std::min(list.limit(), kMaxEntriesPerPage);
         left > 0 && next != table().entries().end(); --left) {
      *page.add_entries() = (next++)->second;
    }
    page.set_more(next != table().entries().end());
    return reply;
  }

  const NodeEnv env_;
  const ManagerOptions options_;
  Callback<Status> on_started_;  // Null once it has run.
  Callback<Status> on_fatal_;
  Random random_;
  Messenger messenger_;
  PlacementLog log_;
  bool failed_ = false;
  bool said_waiting_ = false;
  bool campaigning_ = false;
  bool founding_ = false;
  uint64_t token_ = 0;  // 0 unless the last roster said that this manager leads.
  uint64_t deposed_token_ = 0;
  size_t calls_awaiting_head_ = 0;
  Instant head_wanted_since_{};
  Status head_status_;
  std::unique_ptr<Leader> leader_;
  Lifetime lifetime_;
};

}  // namespace

std::unique_ptr<Manager> Manager::Start(const NodeEnv& env, const ManagerOptions& options,
                                        Callback<Status> on_started, Callback<Status> on_fatal) {
  return std::make_unique<ManagerImpl>(env, options, std::move(on_started), std::move(on_fatal));
}

}  // namespace kith
