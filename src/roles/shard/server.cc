#include "roles/shard/server.h"

#include "calls/calls.h"
#include "calls/encoding.h"
#include "cluster/log_mark.h"
#include "datasets/serving/chunk_keeper.h"
#include "graph/audit.h"
#include "graph/gather.h"
#include "graph/purger.h"
#include "graph/reader.h"
#include "graph/sweeper.h"
#include "graph/writer.h"
#include "roles/shard/call_queue.h"
#include "roles/shard/disk_watch.h"
#include "roles/shard/known_directory.h"
#include "roles/shard/leave_taking.h"
#include "roles/shard/probation.h"
#include "roles/shard/shard_metrics.h"
#include "roles/shard/strain.h"
#include "roles/shard/weigh_copies.h"

namespace kith {
namespace {

using namespace std::chrono_literals;

constexpr size_t kMaxRoutes = 250'000;
// More would only wait in the queues of the other shards, until their callers have given up.
constexpr size_t kMaxRemoteCallsWhenBehind = 64;
constexpr Duration kTickPeriod = 200ms;
constexpr Duration kLeaderSilence = 3000ms;
constexpr Duration kWitnessPeriod = 1000ms;
// A bulk load keeps thousands of calls in flight and waits for none, so its syncs can be few.
constexpr Duration kLoadSyncSpacing = 100ms;

class Server final : public ShardServer {
 public:
  Server(const NodeEnv& env, const ShardOptions& options, GroupCommit& disk, DiskHistory& history,
         const wire::ShardIdentity& identity, Hooks hooks)
      : self_(identity.shard()),
        executor_(env.executor),
        disk_(disk),
        history_(history),
        hooks_(std::move(hooks)),
        messenger_(
            env.executor, env.transport, ShardNode(self_),
            StableHash("", env.seed + identity.boots()),
            {.on_call =
                 [this](Caller caller, std::shared_ptr<const wire::Call> call) {
                   calls_.Add({{&messenger_, caller}, std::move(call)});
                 },
             .on_frame = [this](NodeId from, const wire::Frame& frame) { OnFrame(from, frame); },
             .on_awaited = [this](Caller caller) { long_reads_.OnAwaited(caller); }}),
        circuits_(messenger_, identity.boots(),
                  {.on_session = [this](NodeId peer) { OnSession(peer); },
                   .on_item = [this](NodeId peer, const wire::Item& item) { OnItem(peer, item); },
                   .on_progress = [this](NodeId peer) { OnCircuitProgress(peer); },
                   .stamp =
                       [this](NodeId peer, bool has_session, wire::Frame& frame) {
                         history_.Stamp(peer, has_session, frame);
                         if (!IsShardNode(peer)) strain_.Stamp(peer, frame);
                       }}),
        directory_(env, messenger_, kMaxRoutes, [this] { OnCluster(); }),
        copies_(env.executor, disk, options.cache_bytes,
                {options.journal_time, options.journal_bytes}),
        router_(messenger_, directory_,
                [this](const std::string& user) { return LocalEntry(user); }),
        replicator_(
            {self_, env.executor, disk, circuits_, copies_, directory_.cluster(),
             directory_.schema(), identity.life()},
            {options.snapshot_segment_bytes, options.scrub_period},
            {.on_started = [this] { OnStarted(); },
             .on_progress = [this] { probation_.NoteListed(); },
             .on_mastery_started = [this](Copy& copy) { OnMasteryStarted(copy); },
             .on_mastery_changed = [this](Copy& copy) { PurgeIfDeleting(copy); },
             .on_mastery_ended = [this](const std::string& user) { OnMasteryEnded(user); },
             .tell_leader = [this](wire::Item item) { reporter_.Send(std::move(item)); },
             .on_lost_writes =
                 [this](std::string evidence) { hooks_.on_lost_writes(std::move(evidence)); }}),
        users_(self_, copies_, directory_),
        authority_(env.executor, users_, replicator_, disk),
        remote_(self_, router_),
        disk_waits_(env.executor, disk.store(), copies_.pages(),
                    [this](Incoming incoming) { calls_.Add(std::move(incoming)); }),
        gatherer_({users_, authority_, remote_, disk_waits_, {options.read_step_users}},
                  [this](Incoming incoming) { calls_.Add(std::move(incoming)); }),
        long_reads_(env.executor, gatherer_),
        reader_(gatherer_, long_reads_,
                [this](const Incoming& incoming) { return remote_reads_.KeepIfBusy(incoming); }),
        reporter_(env.executor, users_, reader_.counts(), circuits_, env.seed),
        outbox_(users_, authority_, router_, reporter_,
                [this](const Transaction& transaction) {
                  if (transaction.starts_purge()) purger_.Start(transaction.user());
                  expirer_.Watch(transaction.user(), transaction.soonest_expiry());
                }),
        purger_(env.executor, users_, replicator_.primary(), outbox_, reporter_),
        expirer_(env.executor, users_, replicator_.primary(), outbox_),
        sweeper_(env.executor, users_, copies_, replicator_.primary(), outbox_, options.sweep_pause,
                 StableHash("sweeps", env.seed + identity.boots())),
        writer_({env.executor, users_, authority_, remote_, outbox_, expirer_},
                [this] {
                  return std::max(
                      {replicator_.log_position(), directory_.latest_position(), log_head_});
                }),
        calls_(MakeCallQueue()),
        remote_reads_(MakeCallQueue([this] {
          return remote_.waiting() >= kMaxRemoteCallsWhenBehind && calls_.is_behind();
        })),
        strain_(env.executor, circuits_, replicator_.primary(), calls_, remote_reads_),
        probation_(self_),
        disk_watch_(env.executor, self_, directory_.cluster(), disk, circuits_),
        ticker_(env.executor, kTickPeriod, [this] { Tick(); }),
        witness_saver_(env.executor, kWitnessPeriod, [this] { history_.SaveSoon(); }) {
    directory_.Adopt(ReadCluster(disk.store()));
    directory_.SetFilter([this](const wire::Cluster& cluster) { return IsOfKnownLog(cluster); });
    if (options.chunk_executor != nullptr)
      chunks_.emplace(self_, messenger_, directory_.cluster(), options.chunk_directory,
                      *options.chunk_executor);
  }

  bool IsStarting() const override { return is_starting_; }

  bool HasLeader() const override {
    const NodeId leader = reporter_.leader();
    const Instant contact = IsTrusted(leader) ? circuits_.LastContact(leader) : Instant();
    return executor_.Now() < std::max(contact, admitted_at_) + kLeaderSilence &&
           (contact != Instant() || admitted_at_ != Instant());
  }

  void OnAdmitted(const wire::Cluster& cluster) override {
    admitted_at_ = executor_.Now();
    if (IsOfKnownLog(cluster)) AdoptFromLeader(cluster);
    // The leader may have begun its session before it knew as much as this shard.
    if (leader_trust_ == Trust::kRefused) circuits_.EndSession(reporter_.leader());
  }

  void DistrustLeader() override {
    leader_trust_ = Trust::kRefused;
    admitted_at_ = {};
  }

  void Halt() override {
    halted_ = true;
    long_reads_.DropAll();
  }

  void Leave(Task done) override {
    const NodeId leader = reporter_.leader();
    if (halted_ || !IsTrusted(leader) || !HasLeader() || !IsLive(directory_.cluster(), self_))
      return done();
    leave_taking_.emplace(executor_, circuits_, leader, [this] { Halt(); }, std::move(done));
  }

  std::optional<StatusOr<std::string>> ReadAtOnce(ShardId shard, uint32_t schema_size,
                                                  const v1::Request& request) override {
    if (shard != self_ || schema_size > directory_.schema().size() || halted_ || IsOnProbation() ||
        users_.IsInLoad())
      return std::nullopt;
    std::optional<StatusOr<std::string>> response = reader_.ReadAtOnce(request);
    if (response) reporter_.Sample(*SubjectOf(request), request);
    copies_.pages().Trim();
    return response;
  }

  void Report(Metrics& metrics) const override {
    ReportShard(reader_.counts(), directory_.cluster(), disk_, circuits_, metrics);
    replicator_.Report(metrics);
    disk_waits_.Report(metrics);
    long_reads_.Report(metrics);
    calls_.Report("calls", metrics);
    remote_reads_.Report("remote_reads", metrics);
    if (chunks_) chunks_->Report(metrics);
  }

 private:
  // Whether the shard follows what the leader sends in its present session.
  enum class Trust { kUndecided, kGiven, kRefused };

  bool IsTrusted(NodeId leader) const {
    return leader_trust_ == Trust::kGiven && circuits_.Session(leader) != 0;
  }

  wire::LogMark KnownLog() const { return ReadLogMark(disk_.store(), directory_.cluster()); }

  bool IsOfKnownLog(const wire::Cluster& cluster) const {
    return cluster.id() == directory_.cluster().id() && !Contradicts(cluster, KnownLog());
  }

  bool IsOnProbation() { return !probation_.IsOver(directory_.cluster(), executor_.Now()); }

  // The result lasts until the next call.
  const wire::Entry* LocalEntry(const std::string& user) const {
    const Copy* copy = copies_.Find(user);
    if (copy == nullptr || users_.IsInLoad()) return nullptr;
    DecodeInto(local_entry_, copy->encoded_entry());
    return local_entry_.erased() ? nullptr : &local_entry_;
  }

  // ---- Calls. ----

  CallQueue MakeCallQueue(absl::AnyInvocable<bool()> is_held = {}) {
    return {executor_, RunQueue::Class::kCalls,
            [this](Incoming incoming) { OnCall(std::move(incoming)); },
            [this](const Incoming& incoming) {
              incoming.replier.Retry(ResourceExhausted("shard {} is overloaded", self_));
            },
            std::move(is_held)};
  }

  void OnCall(Incoming incoming) {
    const wire::Call& call = *incoming.call;
    const bool is_about_users = call.has_request() || call.has_gather() || call.has_delivery();
    if (halted_ && leave_taking_)
      return incoming.replier.Retry(Unavailable("shard {} is stopping", self_));
    if (halted_ || (is_starting_ && !call.has_read_mark()) || (is_about_users && IsOnProbation()))
      return incoming.replier.Retry(Unavailable("shard {} is starting", self_));
    if (call.has_request() || call.has_delivery()) replicator_.Expect(call.user());
    for (const std::string& user : call.gather().users()) replicator_.Expect(user);
    const CallRules& rules = RulesOf(call.request());
    if (is_about_users && !rules.in_load && users_.IsInLoad())
      return incoming.replier.Retry(Unavailable("an import is filling shard {}", self_));
    if (call.schema_size() > directory_.schema().size()) {
      directory_.RefreshCluster(/*at_head=*/false, [](const Status& /*status*/) {});
      return incoming.replier.Retry(
          Unavailable("shard {} has not heard of the latest types", self_));
    }
    if (call.has_far_route()) directory_.Learn(call.far_route().user(), RouteOf(call.far_route()));
    wire::Reply reply;
    switch (call.call_case()) {
      case wire::Call::kRequest:
        if (!rules.in_load && incoming.disk_waits == 0 && !incoming.has_given_way &&
            incoming.fetched == nullptr)
          reporter_.Sample(call.user(), call.request());
        rules.writes ? writer_.Write(std::move(incoming)) : reader_.Read(incoming);
        break;
      case wire::Call::kGather:
        ServeGather(gatherer_.parts(), incoming);
        break;
      case wire::Call::kDelivery:
        writer_.Deliver(incoming);
        break;
      case wire::Call::kChunks:
        chunks_ ? chunks_->OnCall(incoming)
                : incoming.replier.Respond(FailedPrecondition("the shard keeps no datasets"));
        break;
      case wire::Call::kCheckReady:
        CheckReady(incoming);
        break;
      case wire::Call::kCheckIdle:
        reply.mutable_check_idle()->set_busy_with(BusyWith());
        incoming.replier.Reply(std::move(reply));
        break;
      case wire::Call::kLookup:
        *reply.mutable_lookup() = Lookup(call.lookup());
        incoming.replier.Reply(std::move(reply));
        break;
      case wire::Call::kReadMark:
        *reply.mutable_read_mark() = KnownLog();
        incoming.replier.Reply(std::move(reply));
        break;
      case wire::Call::kWeighCopies:
        *reply.mutable_weigh_copies() = WeighCopies(copies_, call.weigh_copies());
        incoming.replier.Reply(std::move(reply));
        break;
      case wire::Call::kAudit:
        disk_.Commit();  // It reads the heads from the store.
        *reply.mutable_audit() =
            AuditPage(executor_.run_queue(), users_, disk_.store(), call.audit());
        incoming.replier.Reply(std::move(reply));
        break;
      default:
        incoming.replier.Respond(InvalidArgument("a shard does not serve this call"));
    }
    copies_.pages().Trim();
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
      Copy* copy = users_.FindMastered(users[i].user());
      if (copy != nullptr && copy->entry().version() == users[i].version() &&
          replicator_.primary().MasteryOf(*copy).PrepareForMove(users[i].pause())) {
        reply.mutable_check_ready()->add_ready(i);
      }
    }
    replicator_.primary().CountWaiting(*reply.mutable_check_ready());
    if (users.empty()) return incoming.replier.Reply(std::move(reply));
    // After a restart this shard must still know whom it has vouched for.
    disk_.WhenDurable([replier = incoming.replier, reply = std::move(reply)]() mutable {
      replier.Reply(std::move(reply));
    });
  }

  std::string BusyWith() {
    if (disk_.failed()) return "a failed disk";
    if (!writer_.IsIdle()) return "checking the far ends of edges";
    if (IsOnProbation()) return "starting";
    if (!outbox_.IsIdle()) return "delivering the other halves of edges";
    if (!purger_.IsIdle()) return "removing the edges of what was deleted";
    if (!expirer_.IsIdle()) return "erasing what has expired";
    if (!reporter_.IsIdle()) return "reporting edges to the manager";
    return replicator_.BusyWith();
  }

  // ---- Circuits. ----

  void OnFrame(NodeId from, const wire::Frame& frame) {
    if (halted_ || is_starting_) return;
    if (std::optional<std::string> evidence = history_.EvidenceIn(from, frame))
      return hooks_.on_lost_writes(*std::move(evidence));
    if (IsShardNode(from) && IsOnProbation()) {
      probation_.NoteConsent(ShardOf(from));
      circuits_.Open(from);  // It may be on probation too, and waiting for this shard's consent.
      if (IsOnProbation()) return;
    }
    if ((IsShardNode(from) || reporter_.AcceptLeader(from, frame)) &&
        history_.Admit(from, frame, circuits_)) {
      circuits_.Receive(from, frame);
    }
    copies_.pages().Trim();
  }

  void OnSession(NodeId peer) {
    if (IsShardNode(peer)) return replicator_.OnShardSession(ShardOf(peer));
    leader_trust_ = Trust::kUndecided;
    reporter_.OnSession();
    wire::Item item;
    item.set_subscribe_from(replicator_.log_position());
    circuits_.Send(peer, std::move(item));
  }

  void OnItem(NodeId peer, const wire::Item& item) {
    if (halted_) return;
    IsShardNode(peer) ? replicator_.OnShardItem(ShardOf(peer), item) : OnLeaderItem(peer, item);
  }

  // A session begins with the cluster and the log's position. A leader that has been deposed, or
  // whose log has gone back, may know less than this shard, and would have it erase users.
  void OnLeaderItem(NodeId leader, const wire::Item& item) {
    if (item.has_leave()) return leave_taking_ ? leave_taking_->OnAnswer(item.leave()) : void();
    if (leader_trust_ == Trust::kUndecided) {
      if (item.has_cluster() ? !IsOfKnownLog(item.cluster())
                             : item.progress().log_position() < replicator_.log_position()) {
        DistrustLeader();
      } else if (!item.has_cluster()) {
        leader_trust_ = Trust::kGiven;
      }
    }
    if (leader_trust_ == Trust::kRefused) return;
    if (item.has_cluster()) return AdoptFromLeader(item.cluster());
    if (item.has_list_request()) return reporter_.OnListRequest(item.list_request());
    log_head_ = std::max(log_head_, item.log_head());
    replicator_.OnLeaderItem(leader, item);
  }

  void OnCircuitProgress(NodeId peer) {
    IsShardNode(peer) ? replicator_.primary().OnCircuitProgress() : reporter_.OnCircuitProgress();
  }

  // ---- Changes of role. ----

  void OnStarted() {
    is_starting_ = false;
    probation_.Begin(executor_.Now());
    hooks_.on_started();
  }

  void AdoptFromLeader(const wire::Cluster& cluster) {
    directory_.Adopt(cluster);
    if (chunks_) chunks_->MarkCurrent();
  }

  void OnCluster() {
    const wire::Cluster& cluster = directory_.cluster();
    disk_.store().Put(keys::kCluster, cluster.SerializeAsString());
    disk_.Commit();
    // The leader has acknowledged the change, and a recovery would have only the shards' word.
    disk_.SyncSoon();
    circuits_.SetBulk(IsLoadOpen(cluster));
    disk_.SetSyncSpacing(IsLoadOpen(cluster) ? kLoadSyncSpacing : Duration::zero());
    hooks_.on_cluster(cluster);
    for (const ShardId shard : probation_.Neighbours(cluster)) circuits_.Open(ShardNode(shard));
    if (chunks_) chunks_->OnCluster();
    replicator_.OnCluster();
    reporter_.OnCluster();
  }

  void OnMasteryStarted(Copy& copy) {
    reporter_.ReportList(copy.user());
    PurgeIfDeleting(copy);
    if (copy.pages.may_expire()) expirer_.Watch(copy.user(), 0);
    if (!copy.pages.MayHaveErrands()) return;
    copies_.RowsOf(copy).Scan(keys::Kind(keys::kOutboxRow),
                              keys::PrefixEnd(keys::Kind(keys::kPurgeRow)),
                              [&](std::string_view key, std::string_view value) {
                                if (key[0] == keys::kPurgeRow) {
                                  purger_.Start(copy.user());
                                  return false;
                                }
                                outbox_.Resume(copy, Decode<wire::Delivery>(value));
                                return true;
                              });
  }

  void PurgeIfDeleting(const Copy& copy) {
    if (copy.is_deleting()) purger_.Start(copy.user());
  }

  void OnMasteryEnded(const std::string& user) {
    outbox_.Stop(user);
    purger_.Stop(user);
    expirer_.Stop(user);
  }

  void Tick() {
    if (is_starting_) return;
    copies_.pages().Trim();
    outbox_.Tick();
    purger_.Tick();
    expirer_.Tick();
    sweeper_.Tick();
    reporter_.Tick();
    if (chunks_) chunks_->Tick();
  }

  const ShardId self_;
  Executor& executor_;
  GroupCommit& disk_;
  DiskHistory& history_;
  Hooks hooks_;
  Messenger messenger_;
  Circuits circuits_;
  DirectoryClient directory_;
  Copies copies_;
  mutable wire::Entry local_entry_;
  Router router_;
  Replicator replicator_;
  LocalUsers users_;
  Authority authority_;
  RemoteCalls remote_;
  DiskWaits disk_waits_;
  Gatherer gatherer_;
  LongReads long_reads_;
  Reader reader_;
  Reporter reporter_;
  Outbox outbox_;
  Purger purger_;
  Expirer expirer_;
  Sweeper sweeper_;
  Writer writer_;
  CallQueue calls_;
  CallQueue remote_reads_;  // See Reader::GiveWay.
  Strain strain_;
  std::optional<ChunkKeeper> chunks_;
  Trust leader_trust_ = Trust::kUndecided;
  Instant admitted_at_{};
  Probation probation_;
  uint64_t log_head_ = 0;  // See Item.log_head.
  bool is_starting_ = true;
  bool halted_ = false;
  std::optional<LeaveTaking> leave_taking_;
  DiskWatch disk_watch_;
  Ticker ticker_;
  Ticker witness_saver_;
};

}  // namespace

std::unique_ptr<ShardServer> ShardServer::Start(const NodeEnv& env, const ShardOptions& options,
                                                GroupCommit& disk, DiskHistory& history,
                                                const wire::ShardIdentity& identity, Hooks hooks) {
  return std::make_unique<Server>(env, options, disk, history, identity, std::move(hooks));
}

}  // namespace kith
