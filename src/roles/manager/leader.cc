#include "roles/manager/leader.h"

#include "calls/calls.h"
#include "datasets/serving/catalogue.h"
#include "datasets/serving/holders.h"
#include "net/witness.h"
#include "roles/manager/leader_parts.h"
#include "roles/manager/loads.h"
#include "roles/manager/membership.h"
#include "roles/manager/publisher.h"
#include "roles/manager/salvage.h"
#include "roles/manager/status_report.h"
#include "roles/manager/users.h"

namespace kith {
namespace {

using namespace std::chrono_literals;

constexpr Duration kTickPeriod = 100ms;
// A longer gap between ticks means that this process was not running.
constexpr Duration kMaxTickGap = 600ms;

class LeaderImpl final : public Leader {
 public:
  LeaderImpl(const NodeEnv& env, const ManagerOptions& options, Messenger& messenger,
             PlacementLog& log, uint64_t token, uint64_t generation, Task on_deposed)
      : env_(env),
        token_(token),
        table_(log.table()),
        circuits_(messenger, generation,
                  {.on_session = [this](NodeId peer) { publisher_.OnSession(ShardOf(peer)); },
                   .on_item = [this](NodeId peer,
                                     const wire::Item& item) { OnItem(ShardOf(peer), item); },
                   .on_progress = [this](NodeId /*peer*/) { OnCircuitProgress(); },
                   .stamp =
                       [this](NodeId peer, bool /*has_session*/, wire::Frame& frame) {
                         frame.set_token(token_);
                         witness_.Stamp(ShardOf(peer), frame);
                       }}),
        writer_(
            env.executor, log, token, [this](Draft& draft) { mover_.Fill(draft); },
            std::move(on_deposed)),
        placer_(env.executor,
                options.planning_executor != nullptr ? *options.planning_executor : env.executor,
                table_, StableHash(std::to_string(generation), env.seed),
                [this] { collect_.Request(); }),
        mover_(messenger, circuits_, table_, placer_, writer_),
        publisher_(env.executor, table_, circuits_),
        context_{env.executor, options, table_, circuits_,
                 writer_,      placer_, mover_, env.executor.Now()},
        detector_(context_),
        membership_(context_, detector_),
        users_(context_),
        salvage_(context_, messenger),
        loads_(context_),
        survey_(table_, writer_, messenger),
        catalogue_(env.executor, table_, writer_, survey_),
        last_tick_(env.executor.Now()),
        ticker_(env.executor, kTickPeriod, [this] { Tick(); }) {
    publisher_.FollowMembership();
    mover_.SetAbsences(detector_.ListAbsences());
  }

  void OnCall(const LeaderCall& call) override {
    NoticePause();
    if (call.call().has_check_idle()) return CheckIdle(call);
    const bool joins = call.call().has_join();
    if (joins || RulesOf(call.request()).writes) {
      if (const Status admitted = writer_.Admit(); !admitted.ok())
        return call.Reply(RetryReply(admitted));
    }
    if (joins) return membership_.Join(call);
    VisitCall(call.request(), [&]<typename Request>(const Request& request) {
      if constexpr (kRulesOf<Request>.at_leader) return Serve(parts_, call, request);
      call.Reply(ErrorReply(InvalidArgument("a manager does not serve this call")));
    });
  }

  void OnFrame(NodeId from, const wire::Frame& frame) override {
    const wire::ShardInfo* shard =
        IsShardNode(from) ? FindShard(table_.cluster(), ShardOf(from)) : nullptr;
    if (shard == nullptr || IsRemoved(*shard)) return;
    if (!witness_.Admit(shard->id(), frame, circuits_)) return;
    const bool may_go_down = frame.resigned() && !shard->down();
    const bool was_strained = circuits_.PressureOn(from).strained();
    circuits_.Receive(from, frame);
    if (was_strained && !circuits_.PressureOn(from).strained()) OnCircuitProgress();
    if (may_go_down) detector_.ProposeChanges();
  }

  void OnRecord(const wire::LogRecord& record, const std::vector<Table::Change>& changes) override {
    publisher_.OnRecord(record, changes);
    if (record.has_cluster()) {
      placer_.OnCluster();
      survey_.OnCluster();
      mover_.OnCluster();
      mover_.SetAbsences(detector_.ListAbsences());
    }
    OnChanges(changes);
  }

  void OnSettling(const std::vector<Table::Change>& changes) override {
    publisher_.Wake();
    OnChanges(changes);
  }

  void OnCampaign(const Status& status) override { status_.OnCampaign(status); }
  void OnVouching(const Status& status) override { status_.OnVouching(status); }

  void Report(Metrics& metrics) const override {
    metrics.Counter("kith_twins_refused_total",
                    "Processes refused for running on a copy of a running shard's directory.",
                    membership_.twins().refused());
    metrics.Counter("kith_repaired_users_total", "Users that have got all their guards back.",
                    mover_.repairs());
    metrics.Gauge("kith_shard_cuts", "Pairs of running shards that cannot reach each other.",
                  detector_.cuts().Lasting().size());
  }

 private:
  void OnChanges(const std::vector<Table::Change>& changes) {
    for (const Table::Change& change : changes) {
      placer_.OnChange(change);
      mover_.OnChange(change);
    }
    collect_.Request();
  }

  void OnCircuitProgress() {
    publisher_.Wake();
    mover_.OnCircuitProgress();
  }

  void Collect() {
    publisher_.RequestLists(placer_.list_request());
    mover_.Notice();
  }

  void OnInquiry(ShardId shard, const wire::Inquiry& inquiry) {
    if (!inquiry.is_written()) return publisher_.Answer(shard, inquiry.user());
    if (const std::optional<UserIndex> user = table_.users().Find(inquiry.user()))
      mover_.NoteWritten(*user);
  }

  void OnItem(ShardId shard, const wire::Item& item) {
    if (item.has_subscribe_from()) return publisher_.Subscribe(shard, item.subscribe_from());
    if (item.has_inquiry()) return OnInquiry(shard, item.inquiry());
    if (item.has_leave()) return detector_.OnLeave(shard);
    if (item.has_purged()) return users_.OnPurged(item.purged());
    if (item.has_handover()) return users_.OnHandover(shard, item.handover());
    if (item.has_findings()) return status_.OnFindings(shard, item.findings());
    if (item.has_samples()) {
      status_.OnSamples(item.samples());
      return placer_.OnSamples(item.samples());
    }
    placer_.OnReads(shard, item.reads());
    mover_.NoticeEdges();
  }

  void NoticePause() {
    const Instant now = env_.executor.Now();
    if (now - last_tick_ > kMaxTickGap) context_.attentive_since = now;
  }

  void Tick() {
    NoticePause();
    last_tick_ = env_.executor.Now();
    detector_.Tick();
    mover_.SetAbsences(detector_.ListAbsences());
    status_.Tick();
    users_.Tick();
    writer_.Tick();
    loads_.Tick();
    survey_.Tick();
    publisher_.Tick();
    mover_.Tick();
  }

  std::string BusyWith() const {
    if (IsLoadOpen(table_.cluster())) return "an import";
    if (!placer_.is_ready()) return fmt::format("the manager, which is {}", TaskOf(placer_));
    if (!table_.is_settled()) return "the manager to apply a failover";
    if (const size_t users = mover_.PendingUsers(); users > 0)
      return fmt::format("{} users to move", users);
    if (ChunksToMove(table_.cluster()) > 0) return "chunks of datasets to be copied";
    if (!writer_.IsIdle() || table_.cluster().rebalancing()) return "the placement log";
    for (const wire::ShardInfo& shard : table_.cluster().shards()) {
      if (IsLive(shard) ? publisher_.IsUpToDate(shard.id()) : !detector_.IsReturning(shard))
        continue;
      return fmt::format("shard {} to learn of its copies", shard.id());
    }
    return "";
  }

  void CheckIdle(const LeaderCall& call) {
    wire::Reply reply;
    reply.mutable_check_idle()->set_busy_with(BusyWith());
    reply.mutable_check_idle()->set_log_position(table_.position());
    *reply.mutable_check_idle()->mutable_cluster() = table_.cluster();
    call.Reply(std::move(reply));
  }

  const NodeEnv env_;
  const uint64_t token_;
  const Table& table_;
  Witness witness_;
  Circuits circuits_;
  LogWriter writer_;
  Placer placer_;
  Mover mover_;
  Publisher publisher_;
  LeaderContext context_;
  FailureDetector detector_;
  Membership membership_;
  Users users_;
  Salvage salvage_;
  Loads loads_;
  ChunkSurvey survey_;
  Catalogue catalogue_;
  StatusReporter status_{
      {env_, table_, circuits_, writer_, placer_, mover_, detector_, membership_.twins(), survey_}};
  LeaderParts parts_{context_, token_, users_, membership_, salvage_, loads_, catalogue_, status_};
  Instant last_tick_;
  // The mover is told later, so that a record's own follow-up, such as a new plan, comes first.
  Deferred collect_{env_.executor, [this] { Collect(); }};
  Ticker ticker_;
  Ticker usage_ticker_{env_.executor, kUsagePeriod, [this] { placer_.ReviewUsage(); }};
};

}  // namespace

std::unique_ptr<Leader> Leader::Start(const NodeEnv& env, const ManagerOptions& options,
                                      Messenger& messenger, PlacementLog& log, uint64_t token,
                                      uint64_t generation, Task on_deposed) {
  return std::make_unique<LeaderImpl>(env, options, messenger, log, token, generation,
                                      std::move(on_deposed));
}

}  // namespace kith
