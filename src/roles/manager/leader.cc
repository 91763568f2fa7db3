#include "roles/manager/leader.h"

#include "calls/schema.h"
#include "datasets/serving/catalogue.h"
#include "datasets/serving/holders.h"
#include "net/witness.h"
#include "roles/manager/loads.h"
#include "roles/manager/membership.h"
#include "roles/manager/publisher.h"
#include "roles/manager/salvage.h"
#include "roles/manager/status_report.h"
#include "roles/manager/tuning.h"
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
        links_(messenger, generation,
               {.on_session = [this](NodeId peer) { publisher_.OnSession(ShardOf(peer)); },
                .on_item = [this](NodeId peer,
                                  const wire::Item& item) { OnItem(ShardOf(peer), item); },
                .on_progress =
                    [this](NodeId /*peer*/) {
                      publisher_.OnLinkProgress();
                      mover_.OnLinkProgress();
                    },
                .stamp =
                    [this](NodeId peer, bool /*has_session*/, wire::Frame& frame) {
                      frame.set_token(token_);
                      witness_.Stamp(ShardOf(peer), frame);
                    }}),
        writer_(
            env.executor, log, token, [this](Draft& draft) { mover_.Fill(draft); },
            std::move(on_deposed)),
        placer_(table_, env.meta),
        mover_(messenger, links_, table_, placer_, writer_),
        publisher_(env.executor, table_, links_),
        context_{env.executor, options, table_, links_,
                 writer_,      placer_, mover_, env.executor.Now()},
        detector_(context_),
        membership_(context_, detector_),
        users_(context_),
        salvage_(context_, messenger),
        loads_(context_),
        survey_(context_, messenger),
        datasets_(context_, survey_),
        last_tick_(env.executor.Now()),
        ticker_(env.executor, kTickPeriod, [this] { Tick(); }) {
    publisher_.FollowMembership();
  }

  void OnCall(const LeaderCall& call) override {
    NoticePause();
    if (call.call().has_check_idle()) return CheckIdle(call);
    if (call.request().has_list_datasets()) return datasets_.List(call);
    if (const Status admitted = writer_.Admit(); !admitted.ok())
      return call.Reply(RetryReply(admitted));
    if (call.call().has_join()) return membership_.Join(call);
    switch (call.request().call_case()) {
      case v1::Request::kAddUser:
        return users_.Add(call);
      case v1::Request::kDeleteUser:
        return users_.Delete(call);
      case v1::Request::kMoveUser:
        return users_.Move(call);
      case v1::Request::kAcceptLoss:
        return salvage_.AcceptLoss(call);
      case v1::Request::kExtendSchema:
        return ExtendSchema(call);
      case v1::Request::kDrainShard:
        return membership_.Drain(call);
      case v1::Request::kRemoveShard:
        return membership_.Remove(call);
      case v1::Request::kRebalance:
        return membership_.Rebalance(call);
      case v1::Request::kCancelMoves:
        return membership_.CancelMoves(call);
      case v1::Request::kReadPlacement:
        return ReadPlacement(context_, token_, call);
      case v1::Request::kPlaceMasters:
        return PlaceMasters(context_, call);
      case v1::Request::kSetGroups:
        return SetGroups(context_, call);
      case v1::Request::kBeginPush:
        return datasets_.Begin(call);
      case v1::Request::kCommitPush:
        return datasets_.Commit(call);
      case v1::Request::kRollBackDataset:
        return datasets_.RollBack(call);
      case v1::Request::kDropDataset:
        return datasets_.Drop(call);
      case v1::Request::kBeginLoad:
        return loads_.Begin(call);
      case v1::Request::kLoadUsers:
        return loads_.AddUsers(call);
      case v1::Request::kFinishLoad:
        return loads_.Finish(call);
      default:
        return call.Reply(ErrorReply(InvalidArgument("a manager does not serve this call")));
    }
  }

  void GetStatus(const LeaderCall& call, const Status& trouble) override {
    NoticePause();
    v1::GetStatusResponse status = ReportStatus(context_, detector_, membership_.twins());
    status.set_leader(env_.address);
    status.set_queries(queries_);
    status.set_local_queries(local_queries_);
    if (!trouble.ok()) status.add_warnings(std::string(MessageOf(trouble)));
    Status store = writer_.Admit();
    store.Update(campaign_status_);
    if (!store.ok()) status.add_warnings(std::string(MessageOf(store)));
    if (std::string warning = env_.meta.Warning(); !warning.empty() && warning != MessageOf(store))
      status.add_warnings(std::move(warning));
    for (const auto& [shard, findings] : findings_) {
      if (!IsLive(table_.cluster(), shard)) continue;
      status.mutable_warnings()->MergeFrom(findings.warnings());
      status.mutable_notices()->MergeFrom(findings.notices());
    }
    for (std::string& warning : survey_.Warnings()) status.add_warnings(std::move(warning));
    status.set_healthy(status.warnings().empty());
    call.Reply(call.Answer(status));
  }

  void OnFrame(NodeId from, const wire::Frame& frame) override {
    const wire::ShardInfo* shard =
        IsShardNode(from) ? FindShard(table_.cluster(), ShardOf(from)) : nullptr;
    if (shard == nullptr || IsRemoved(*shard)) return;
    if (witness_.Admit(shard->id(), frame, links_)) links_.Receive(from, frame);
  }

  void OnRecord(const wire::LogRecord& record, const std::vector<Table::Change>& changes) override {
    publisher_.OnRecord(record, changes);
    if (record.has_cluster()) {
      placer_.OnCluster();
      survey_.OnCluster();
    }
    for (const Table::Change& change : changes) placer_.OnChange(change);
    collect_.Request();
  }

  void OnCampaign(const Status& status) override { campaign_status_ = status; }

  void Report(Metrics& metrics) const override {
    metrics.Counter("kith_twins_refused_total",
                    "Processes refused for running on a copy of a running shard's directory.",
                    membership_.twins().refused());
    metrics.Gauge("kith_shard_cuts", "Pairs of running shards that cannot reach each other.",
                  detector_.cuts().Lasting().size());
  }

 private:
  void OnItem(ShardId shard, const wire::Item& item) {
    if (item.has_purged()) return users_.OnPurged(item.purged());
    if (item.has_handover()) return users_.OnHandover(shard, item.handover());
    if (item.has_findings()) return findings_[shard].CopyFrom(item.findings());
    if (item.has_samples()) {
      queries_ += item.samples().queries();
      local_queries_ += item.samples().local_queries();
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
    users_.Tick();
    writer_.Tick();
    loads_.Tick();
    survey_.Tick();
    publisher_.Tick();
    mover_.Tick();
  }

  std::string BusyWith() {
    if (IsLoadOpen(table_.cluster())) return "an import";
    if (placer_.rebuilding()) return "the manager to read the graph from the shards";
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

  void ExtendSchema(const LeaderCall& call) {
    writer_.ProposeForCluster([call](Draft& draft) {
      StatusOr<v1::Schema> schema =
          Schema::Extend(draft.table().cluster().schema(), call.request().extend_schema().add());
      if (!schema.ok()) return call.ReplyOnCommit(draft, ErrorReply(schema.status()));
      v1::ExtendSchemaResponse response;
      *response.mutable_schema() = *schema;
      *draft.ChangeCluster().mutable_schema() = *std::move(schema);
      call.ReplyOnCommit(draft, call.Answer(response));
    });
  }

  const NodeEnv env_;
  const uint64_t token_;
  const Table& table_;
  Witness witness_;
  Links links_;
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
  Datasets datasets_;
  absl::btree_map<ShardId, wire::ScrubFindings> findings_;
  uint64_t queries_ = 0;
  uint64_t local_queries_ = 0;
  Status campaign_status_;
  Instant last_tick_;
  // Deferred, so that a record's own follow-up, such as a new plan, comes first.
  Deferred collect_{env_.executor, [this] { mover_.Notice(); }};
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
