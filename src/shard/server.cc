#include "shard/server.h"

#include <spdlog/spdlog.h>

#include "api/calls.h"
#include "api/encoding.h"
#include "shard/audit.h"
#include "shard/call_queue.h"
#include "shard/chunk_keeper.h"
#include "shard/gather.h"
#include "shard/queries.h"
#include "shard/shard_metrics.h"
#include "shard/sweeper.h"
#include "shard/writer.h"

namespace kith {
namespace {

using namespace std::chrono_literals;

constexpr size_t kMaxRoutes = 250'000;
constexpr Duration kTickPeriod = 200ms;
constexpr Duration kJoinTimeout = 1000ms;
// The leader may not know this shard's address, or may have removed it.
constexpr Duration kRejoinAfterSilence = 3000ms;

class Server final : public ShardServer {
 public:
  Server(const NodeEnv& env, const ShardOptions& options, GroupCommit& disk, wire::ShardInfo self,
         uint64_t boots, Callback<Status> on_rejected)
      : self_(std::move(self)),
        on_rejected_(std::move(on_rejected)),
        cache_(disk.store(), options.cache_bytes),
        messenger_(
            env.executor, env.transport, ShardNode(self_.id()), StableHash("", env.seed + boots),
            {.on_call =
                 [this](Caller caller, std::shared_ptr<const wire::Call> call) {
                   calls_.Add({caller, std::move(call)});
                 },
             .on_frame = [this](NodeId from, const wire::Frame& frame) { OnFrame(from, frame); }}),
        links_(messenger_, boots,
               {.on_session = [this](NodeId peer) { OnSession(peer); },
                .on_item = [this](NodeId peer, const wire::Item& item) { OnItem(peer, item); },
                .on_progress = [this](NodeId peer) { OnLinkProgress(peer); }}),
        directory_(env, messenger_, kMaxRoutes, [this] { OnCluster(); }),
        copies_(env.executor, disk, cache_),
        router_(messenger_, directory_,
                [this](const std::string& user) { return LocalEntry(user); }),
        replicator_(
            {self_.id(), env.executor, disk, links_, copies_, directory_.cluster()},
            {options.snapshot_chunk_bytes, options.scrub_period},
            {.on_mastery_started = [this](Copy& copy) { OnMasteryStarted(copy); },
             .on_mastery_changed = [this](Copy& copy) { PurgeIfDeleting(copy); },
             .on_mastery_ended = [this](const std::string& user) { OnMasteryEnded(user); }}),
        context_{self_.id(),  env.executor, disk,       cache_,  copies_,
                 replicator_, messenger_,   directory_, router_, counts_},
        reporter_(context_, links_, env.seed),
        outbox_(context_, reporter_),
        purger_(context_, outbox_, reporter_),
        sweeper_(context_, outbox_, options.sweep_pause, StableHash("sweeps", env.seed + boots)),
        writer_(context_, outbox_, purger_),
        calls_(
            env.executor, [this](Incoming incoming) { OnCall(std::move(incoming)); },
            [this](const Incoming& incoming) {
              context_.Retry(incoming.caller,
                             ResourceExhausted("shard {} is overloaded", self_.id()));
            }),
        ticker_(env.executor, kTickPeriod, [this] { Tick(); }) {
    directory_.Adopt(Decode<wire::Cluster>(disk.store().Get(keys::kCluster).value_or("")));
    if (options.chunk_executor != nullptr)
      chunks_.emplace(context_, options.chunk_directory, *options.chunk_executor);
    replicator_.Start();
    Join();
  }

  std::optional<StatusOr<std::string>> ReadAtOnce(ShardId shard, uint32_t schema_size,
                                                  const v1::Request& request) override {
    if (shard != self_.id() || schema_size > directory_.schema().size()) return std::nullopt;
    std::optional<StatusOr<std::string>> response;
    calls_.RunAheadIfFair([&] { response = kith::ReadAtOnce(context_, request); });
    if (response) reporter_.Sample(*SubjectOf(request), request);
    cache_.Trim();
    return response;
  }

  void Report(Metrics& metrics) const override {
    ReportShard(context_, links_, metrics);
    if (chunks_) chunks_->Report(metrics);
  }

 private:
  const wire::Entry* LocalEntry(const std::string& user) const {
    const Copy* copy = copies_.Find(user);
    const bool usable =
        copy != nullptr && !copy->entry.erased() && !IsHidden(copy->entry, directory_.cluster());
    return usable ? &copy->entry : nullptr;
  }

  // ---- Calls. ----

  void OnCall(Incoming incoming) {
    const wire::Call& call = *incoming.call;
    if (call.schema_size() > directory_.schema().size()) {
      directory_.RefreshCluster(/*at_head=*/false, [](const Status& /*status*/) {});
      return context_.Retry(incoming.caller,
                            Unavailable("shard {} has not heard of the latest types", self_.id()));
    }
    if (call.has_far_route()) directory_.Learn(call.far_route().user(), RouteOf(call.far_route()));
    wire::Reply reply;
    switch (call.call_case()) {
      case wire::Call::kRequest:
        if (!LoadOf(call.request())) reporter_.Sample(call.user(), call.request());
        RequestIdOf(call.request()).empty() ? ServeRead(context_, incoming)
                                            : writer_.Write(std::move(incoming));
        break;
      case wire::Call::kGather:
        ServeGather(context_, incoming);
        break;
      case wire::Call::kDelivery:
        writer_.Deliver(incoming);
        break;
      case wire::Call::kChunks:
        chunks_
            ? chunks_->OnCall(incoming)
            : context_.Respond(incoming.caller, FailedPrecondition("the shard keeps no datasets"));
        break;
      case wire::Call::kCheckReady:
        CheckReady(incoming);
        break;
      case wire::Call::kCheckIdle:
        reply.mutable_check_idle()->set_busy_with(BusyWith());
        messenger_.Reply(incoming.caller, std::move(reply));
        break;
      case wire::Call::kLookup:
        *reply.mutable_lookup() = Lookup(call.lookup());
        messenger_.Reply(incoming.caller, std::move(reply));
        break;
      case wire::Call::kAudit:
        *reply.mutable_audit() = AuditPage(context_, call.audit());
        messenger_.Reply(incoming.caller, std::move(reply));
        break;
      default:
        context_.Respond(incoming.caller, InvalidArgument("a shard does not serve this call"));
    }
    cache_.Trim();
  }

  wire::LookupReply Lookup(const wire::Lookup& lookup) const {
    wire::LookupReply found;
    const wire::Cluster& cluster = directory_.cluster();
    if (lookup.cluster_version() < cluster.version()) *found.mutable_cluster() = cluster;
    for (const std::string& user : lookup.users()) {
      if (const wire::Entry* entry = LocalEntry(user)) *found.add_entries() = *entry;
    }
    return found;
  }

  void CheckReady(const Incoming& incoming) {
    wire::Reply reply;
    const auto& users = incoming.call->check_ready().users();
    for (int i = 0; i < users.size(); ++i) {
      Copy* copy = context_.FindMastered(users[i].user());
      if (copy != nullptr && copy->entry.version() == users[i].version() &&
          context_.primary().IsReady(*copy, users[i].pause())) {
        reply.mutable_check_ready()->add_ready(i);
      }
    }
    context_.primary().CountWaiting(*reply.mutable_check_ready());
    if (users.empty()) return messenger_.Reply(incoming.caller, std::move(reply));
    // After a restart this shard must still know whom it has vouched for.
    context_.disk.WhenDurable([this, caller = incoming.caller, reply = std::move(reply)]() mutable {
      messenger_.Reply(caller, std::move(reply));
    });
  }

  std::string BusyWith() {
    if (context_.disk.failed()) return "a failed disk";
    if (!outbox_.IsIdle()) return "delivering the other halves of edges";
    if (!purger_.IsIdle()) return "removing the edges of what was deleted";
    if (!reporter_.IsIdle()) return "reporting edges to the manager";
    return replicator_.BusyWith();
  }

  // ---- Links. ----

  void OnFrame(NodeId from, const wire::Frame& frame) {
    if (IsShardNode(from) || reporter_.AcceptLeader(from, frame)) links_.Receive(from, frame);
    cache_.Trim();
  }

  void OnSession(NodeId peer) {
    IsShardNode(peer) ? replicator_.OnShardSession(ShardOf(peer)) : reporter_.ReportAllLists();
  }

  void OnItem(NodeId peer, const wire::Item& item) {
    if (IsShardNode(peer)) return replicator_.OnShardItem(ShardOf(peer), item);
    if (item.has_cluster()) return AdoptFromLeader(item.cluster());
    replicator_.OnLeaderItem(links_.Session(peer), item);
  }

  void OnLinkProgress(NodeId peer) {
    IsShardNode(peer) ? context_.primary().OnLinkProgress() : reporter_.OnLinkProgress();
  }

  // ---- Changes of role. ----

  void AdoptFromLeader(const wire::Cluster& cluster) {
    directory_.Adopt(cluster);
    if (chunks_) chunks_->MarkCurrent();
  }

  void OnCluster() {
    const wire::Cluster& cluster = directory_.cluster();
    context_.disk.store().Put(keys::kCluster, cluster.SerializeAsString());
    context_.disk.Commit();
    if (chunks_) chunks_->OnCluster();
    if (std::exchange(closed_load_, cluster.closed_load()) != cluster.closed_load()) {
      reporter_.ReportAllLists();
    }
  }

  void OnMasteryStarted(Copy& copy) {
    reporter_.ReportList(copy.user);
    PurgeIfDeleting(copy);
    if (copy.position.number == 0) return;
    copies_.RowsOf(copy).Scan(keys::Kind(keys::kOutboxRow),
                              keys::PrefixEnd(keys::Kind(keys::kPurgeRow)),
                              [&](std::string_view key, std::string_view value) {
                                if (key[0] == keys::kPurgeRow) {
                                  purger_.Start(copy.user);
                                  return false;
                                }
                                outbox_.Resume(copy, Decode<wire::Delivery>(value));
                                return true;
                              });
  }

  void PurgeIfDeleting(const Copy& copy) {
    if (copy.entry.deleting()) purger_.Start(copy.user);
  }

  void OnMasteryEnded(const std::string& user) {
    outbox_.Stop(user);
    purger_.Stop(user);
  }

  void Tick() {
    outbox_.Tick();
    purger_.Tick();
    sweeper_.Tick();
    reporter_.Tick();
    if (chunks_) chunks_->Tick();
    if (context_.disk.failed() && !std::exchange(disk_failure_announced_, true)) {
      const std::string error(MessageOf(context_.disk.store().health()));
      spdlog::error("shard {} refuses writes: {}", self_.id(), error);
      links_.SetDiskError(error);
    }
    const Instant last_heard = std::max(links_.LastContact(reporter_.leader()), joined_at_);
    if (joined_at_ == Instant() || context_.executor.Now() > last_heard + kRejoinAfterSilence)
      Join();
  }

  void Join() {
    if (std::exchange(joining_, true)) return;
    wire::Call call;
    *call.mutable_join() = self_;
    directory_.CallManager(DirectoryClient::Whom::kLeader, std::move(call), kJoinTimeout,
                           [this](const wire::Reply& reply) {
                             joining_ = false;
                             const Status status = StatusOfReply(reply);
                             if (absl::IsFailedPrecondition(status)) return on_rejected_(status);
                             if (!status.ok()) return;
                             joined_at_ = context_.executor.Now();
                             AdoptFromLeader(reply.join());
                           });
  }

  const wire::ShardInfo self_;
  Callback<Status> on_rejected_;
  RowCache cache_;
  Messenger messenger_;
  Links links_;
  DirectoryClient directory_;
  Copies copies_;
  Router router_;
  Replicator replicator_;
  QueryCounts counts_;
  ShardContext context_;
  Reporter reporter_;
  Outbox outbox_;
  Purger purger_;
  Sweeper sweeper_;
  Writer writer_;
  CallQueue calls_;
  std::optional<ChunkKeeper> chunks_;
  uint64_t closed_load_ = 0;
  bool disk_failure_announced_ = false;
  bool joining_ = false;
  Instant joined_at_{};
  Ticker ticker_;
};

}  // namespace

std::unique_ptr<ShardServer> ShardServer::Start(const NodeEnv& env, const ShardOptions& options,
                                                GroupCommit& disk, wire::ShardInfo self,
                                                uint64_t boots, Callback<Status> on_rejected) {
  return std::make_unique<Server>(env, options, disk, std::move(self), boots,
                                  std::move(on_rejected));
}

}  // namespace kith
