#include "roles/frontend/front_end.h"

#include "base/random.h"
#include "calls/calls.h"
#include "calls/checker.h"
#include "calls/handlers.h"
#include "calls/request_id.h"
#include "cluster/front_end_call.h"
#include "graph/associations/ends.h"

namespace kith {
namespace {

using v1::Request;

// What a call costs in memory beyond the size of its request.
constexpr size_t kCallOverheadBytes = 1 * kKiB;
// A longer request can nest unknown fields so deeply that an envelope around it would not parse.
constexpr size_t kMaxShallowBytes = 160;
// A call normally ends by itself at its deadline, with the cause. One that is then waiting on
// something shared with other calls, such as a look-up, is answered this much later.
constexpr Duration kMaxOverrun = std::chrono::milliseconds(250);
constexpr Duration kRefreshPeriod = std::chrono::seconds(2);

// InvalidArgument unless the call's handler can rely on the request.
Status Validate(const Request& request, const Schema& schema) {
  Checker check(schema);
  VisitCall(request, [&]<typename Call>(const Call& call) {
    if constexpr (requires { Subject(call); })
      kRulesOf<Call>.in_load ? check.UserOrBucket(Subject(call)) : check.User(Subject(call));
    if constexpr (kRulesOf<Call>.has_request_id)
      check.AtMost(call.request_id().size(), kMaxRequestIdBytes, "bytes in a request id");
    if constexpr (std::is_same_v<Call, NoCall>) {
      check.Note(
          InvalidArgument("the request is empty, or of a kind that this server does not know"));
    } else {
      Check(check, call);
    }
  });
  return check.status();
}

class FrontEndImpl final : public FrontEnd {
 public:
  FrontEndImpl(const NodeEnv& env, const FrontEndOptions& options)
      : env_(env),
        options_(options),
        random_(env.seed),
        messenger_(env.executor, env.transport, RandomNode(random_.Next()), env.seed, {}),
        directory_(env, messenger_, options.route_cache_entries, nullptr),
        router_(messenger_, directory_, nullptr),
        ticker_(env.executor, kMaxOverrun, [this] { AnswerOverdue(); }),
        refresher_(env.executor, kRefreshPeriod, [this] { Refresh(); }) {
    env.executor.Post(lifetime_.IfAlive([this] { Refresh(); }));
  }

  void Handle(Request request, const CallOptions& options, Callback<CallResult> done) override {
    if (std::optional<CallResult> result = ReadNearby(request, options.shard))
      return done(*std::move(result));
    const size_t bytes = request.ByteSizeLong() + kCallOverheadBytes;
    if (bytes > kCallOverheadBytes + kMaxShallowBytes) request.DiscardUnknownFields();
    if (in_flight_.size() >= options_.max_calls ||
        (!in_flight_.empty() && call_bytes_ + bytes > options_.max_call_bytes)) {
      return done({.status = ResourceExhausted("the server is overloaded: {} calls are in flight",
                                               in_flight_.size())});
    }
    call_bytes_ += bytes;
    const Duration timeout = RulesOf(request).has_request_id
                                 ? std::min<Duration>(options.timeout, kMaxWriteTime)
                                 : options.timeout;
    Operation& operation =
        *in_flight_.emplace_back(std::make_unique<Operation>(*this, std::move(request)));
    operation.options = options;
    operation.ends_at = env_.executor.Now() + timeout;
    operation.bytes = bytes;
    operation.done = std::move(done);
    operation.index = in_flight_.size() - 1;
    if (directory_.cluster().version() != 0) return Admit(operation, /*schema_is_latest=*/false);
    // The caller's shard may be in this process, and then it needs no introduction.
    if (options.shard) directory_.AskShard(*options.shard, {});
    RefreshAndAdmit(operation, /*at_head=*/false);
  }

  // A cluster without shards may have been founded on an erased store, and yet be replaced.
  std::string cluster_id() const override {
    return directory_.cluster().shards().empty() ? "" : directory_.cluster().id();
  }

 private:
  struct Operation final : FrontEndCall {
    Operation(FrontEndImpl& owner, Request asked) : owner(owner), asked(std::move(asked)) {}

    Router& router() override { return owner.router_; }
    const Request& request() const override { return asked; }
    Instant deadline() const override { return ends_at; }
    uint64_t flow() const override { return options.flow; }
    size_t CountAlike() const override {
      return std::ranges::count(owner.in_flight_, kind,
                                [](const auto& other) { return other->kind; });
    }
    void AskMaster(uint64_t created, Callback<CallResult> then) override {
      owner.AskMaster(*this, created, std::move(then));
    }
    void Finish(CallResult result) override { owner.Finish(*this, std::move(result)); }

    FrontEndImpl& owner;
    Request asked;
    const Request::CallCase kind = asked.call_case();
    CallOptions options;
    Instant ends_at{};
    size_t bytes = 0;
    Callback<CallResult> done;  // Null once it has run.
    size_t index = 0;           // Its place in `in_flight_`.
  };

  // Reads from a shard on this executor, with no message. Returns nothing if the call has to go the
  // usual way.
  std::optional<CallResult> ReadNearby(const Request& request, std::optional<ShardId> hint) {
    const CallRules& rules = RulesOf(request);
    const bool is_plain_read =
        rules.at_master && rules.right == Right::kRead && !IsCritical(request);
    if (options_.near_shards.empty() || !is_plain_read || directory_.cluster().version() == 0 ||
        !Validate(request, directory_.schema()).ok()) {
      return std::nullopt;
    }
    const std::string* user = SubjectOf(request);
    if (user == nullptr) return std::nullopt;
    const std::optional<Route> route = hint ? Route{*hint} : directory_.CachedRoute(*user);
    if (!route) return std::nullopt;
    for (NearShard* shard : options_.near_shards) {
      auto response = shard->ReadAtOnce(route->master, directory_.schema().size(), request);
      if (!response) continue;
      if (absl::IsUnavailable(response->status())) break;
      CallResult result{response->status()};
      if (response->ok()) result.response = **std::move(response);
      if (!hint) result.route = DescribeRoute(*user, route->master);
      return result;
    }
    return std::nullopt;
  }

  void Finish(Operation& operation, CallResult result) {
    const size_t index = operation.index;
    in_flight_.back()->index = index;
    std::swap(in_flight_[index], in_flight_.back());
    const std::unique_ptr<Operation> ended = std::move(in_flight_.back());
    in_flight_.pop_back();
    call_bytes_ -= ended->bytes;
    if (ended->done) ended->done(std::move(result));
  }

  // Even an idle front end must know the shards and the managers before etcd goes away.
  void Refresh() {
    directory_.RefreshCluster(/*at_head=*/false, [](const Status& /*status*/) {});
  }

  void AnswerOverdue() {
    const Instant now = env_.executor.Now();
    std::vector<Callback<CallResult>> overdue;
    for (const auto& operation : in_flight_) {
      if (!operation->done || now < operation->ends_at + kMaxOverrun) continue;
      overdue.push_back(std::exchange(operation->done, nullptr));
    }
    for (Callback<CallResult>& done : overdue) {
      done({.status = Unavailable("neither a manager nor the metadata store answered in time")});
    }
  }

  void RefreshAndAdmit(Operation& operation, bool at_head) {
    router_.RefreshCluster(at_head, operation.ends_at, [this, at_head, &operation](Status status) {
      status.ok() ? Admit(operation, at_head) : operation.Fail(std::move(status));
    });
  }

  void Admit(Operation& operation, bool schema_is_latest) {
    if (Status fault = Validate(operation.asked, directory_.schema()); !fault.ok()) {
      const bool may_pass_later = ReasonOf(fault) == v1::Error::UNKNOWN_TYPE && !schema_is_latest;
      return may_pass_later ? RefreshAndAdmit(operation, /*at_head=*/true)
                            : operation.Fail(std::move(fault));
    }
    if (std::string* id = MutableRequestId(operation.asked); id != nullptr && id->empty())
      *id = NewRequestId();
    VisitCall(operation.asked, [&]<typename Call>(const Call& call) {
      if constexpr (kRulesOf<Call>.at_front_end) return Serve(operation, call);
      kRulesOf<Call>.at_leader ? PassToLeader(operation) : operation.PassToMaster();
    });
  }

  std::string NewRequestId() {
    return fmt::format("{:x}-{:x}", messenger_.self(), ++request_ids_made_);
  }

  void AskMaster(Operation& operation, uint64_t created, Callback<CallResult> done) {
    const CallRules& rules = RulesOf(operation.kind);
    wire::Call call;
    call.set_user(*OwnerOf(operation.asked, directory_.schema()));
    call.set_created(created);
    call.set_urgent(operation.options.is_urgent);
    call.set_flow(operation.flow());
    if (rules.writes) call.set_log_position(directory_.latest_position());
    const bool about_subject = call.user() == *SubjectOf(operation.asked);
    const std::optional<ShardId> hint = operation.options.shard;
    if (hint && about_subject && IsLive(directory_.cluster(), *hint))
      directory_.Learn(call.user(), {*hint});
    NameFarUser(operation.asked, call);
    std::string subject = about_subject ? call.user() : "";
    *call.mutable_request() = std::move(operation.asked);
    router_.CallMaster(
        std::move(call), operation.ends_at,
        [this, &rules, hint, subject = std::move(subject), done = std::move(done)](
            const wire::Reply& reply, std::optional<ShardId> shard) mutable {
          CallResult result{StatusOfReply(reply), reply.response()};
          if (rules.in_load && absl::IsNotFound(result.status)) {
            result.status = Because(v1::Error::LOAD_NOT_OPEN,
                                    Aborted("{} in an open load", MessageOf(result.status)));
          }
          if (shard && !subject.empty() && shard != hint)
            result.route = DescribeRoute(std::move(subject), *shard);
          done(std::move(result));
        },
        operation.options.caller);
  }

  // Has the call carry the far user's route, so that an association between two known users needs
  // no manager.
  static void NameFarUser(const Request& request, wire::Call& call) {
    const std::string* second = SecondUserOf(request);
    if (second == nullptr) return;
    const std::string& far = call.user() == *second ? *SubjectOf(request) : *second;
    call.mutable_far_route()->set_user(far);
  }

  v1::Route DescribeRoute(std::string user, ShardId shard) const {
    v1::Route route;
    route.set_user(std::move(user));
    route.set_shard(shard);
    route.set_cluster_id(cluster_id());
    const wire::ShardInfo* info = FindShard(directory_.cluster(), shard);
    if (info != nullptr && info->address() != env_.address) route.set_address(info->address());
    return route;
  }

  void PassToLeader(Operation& operation) {
    wire::Call call;
    *call.mutable_request() = std::move(operation.asked);
    router_.CallManager(DirectoryClient::Whom::kLeader, std::move(call), operation.ends_at,
                        [&operation](const wire::Reply& reply) {
                          operation.Finish({StatusOfReply(reply), reply.response()});
                        });
  }

  const NodeEnv env_;
  const FrontEndOptions options_;
  Random random_;
  Messenger messenger_;
  DirectoryClient directory_;
  Router router_;
  std::vector<std::unique_ptr<Operation>> in_flight_;
  size_t call_bytes_ = 0;
  uint64_t request_ids_made_ = 0;
  Ticker ticker_;
  Ticker refresher_;
  Lifetime lifetime_;
};

}  // namespace

std::unique_ptr<FrontEnd> FrontEnd::Start(const NodeEnv& env, const FrontEndOptions& options) {
  return std::make_unique<FrontEndImpl>(env, options);
}

}  // namespace kith
