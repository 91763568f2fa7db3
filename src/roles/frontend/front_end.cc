#include "roles/frontend/front_end.h"

#include "base/random.h"
#include "calls/calls.h"
#include "calls/encoding.h"
#include "calls/request_id.h"
#include "calls/rights.h"
#include "calls/validate.h"
#include "datasets/serving/chunk_calls.h"
#include "ops/verify/settle.h"
#include "ops/verify/verify.h"
#include "roles/frontend/many_users.h"

namespace kith {
namespace {

using v1::Request;
using Whom = DirectoryClient::Whom;

// What a call costs in memory beyond the size of its request.
constexpr size_t kCallOverheadBytes = 1 * kKiB;
// A longer request can nest unknown fields so deeply that an envelope around it would not parse.
constexpr size_t kMaxShallowBytes = 160;
constexpr size_t kMaxVerifications = 2;
// A call normally ends by itself at its deadline, with the cause. This is for one that is then
// waiting on something shared with other calls, such as a look-up.
constexpr Duration kMaxOverrun = std::chrono::milliseconds(250);
constexpr Duration kRefreshPeriod = std::chrono::seconds(2);

struct Operation {
  Request request;
  std::optional<ShardId> shard_hint;
  Instant deadline;
  size_t bytes = 0;
  Callback<CallResult> done;  // Null once it has run.
  size_t index = 0;           // Among the operations in flight.
};
using OperationPtr = std::unique_ptr<Operation>;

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
    env.executor.Post(lifetime_.Guard([this] { Refresh(); }));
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
    const bool is_write = MutableRequestId(request) != nullptr;
    const Duration timeout =
        is_write ? std::min<Duration>(options.timeout, kMaxWriteTime) : options.timeout;
    auto operation = std::make_unique<Operation>(Operation{std::move(request), options.shard,
                                                           env_.executor.Now() + timeout, bytes,
                                                           std::move(done), in_flight_.size()});
    in_flight_.push_back(operation.get());
    if (directory_.cluster().version() != 0)
      return Check(std::move(operation), /*schema_is_latest=*/false);
    // The caller's shard may be in this process, and then it needs no introduction.
    if (options.shard) directory_.AskShard(*options.shard, {});
    RefreshAndCheck(std::move(operation), /*at_head=*/false);
  }

  // A cluster without shards may have been founded on an erased store, and yet be replaced.
  std::string cluster_id() const override {
    return directory_.cluster().shards().empty() ? "" : directory_.cluster().id();
  }

 private:
  // Nothing if the call has to go the usual way.
  std::optional<CallResult> ReadNearby(const Request& request, std::optional<ShardId> hint) {
    const std::string* user = SubjectOf(request);
    if (options_.near_shards.empty() || user == nullptr || request.has_locate() ||
        RightFor(request.call_case()) != Right::kRead || IsCritical(request) ||
        directory_.cluster().version() == 0 ||
        !Validate(request, directory_.schema()).status.ok()) {
      return std::nullopt;
    }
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

  void Finish(OperationPtr operation, CallResult result) {
    in_flight_.back()->index = operation->index;
    in_flight_[operation->index] = in_flight_.back();
    in_flight_.pop_back();
    call_bytes_ -= operation->bytes;
    if (operation->done) operation->done(std::move(result));
  }

  // Even an idle front end must know the shards and the managers before etcd goes away.
  void Refresh() {
    directory_.RefreshCluster(/*at_head=*/false, [](const Status& /*status*/) {});
  }

  void AnswerOverdue() {
    const Instant now = env_.executor.Now();
    std::vector<Callback<CallResult>> overdue;
    for (Operation* operation : in_flight_) {
      if (!operation->done || now < operation->deadline + kMaxOverrun) continue;
      overdue.push_back(std::exchange(operation->done, nullptr));
    }
    for (Callback<CallResult>& done : overdue) {
      done({.status = Unavailable("neither a manager nor the metadata store answered in time")});
    }
  }

  void Fail(OperationPtr operation, Status status) {
    Finish(std::move(operation), {.status = std::move(status)});
  }

  void Succeed(OperationPtr operation, const google::protobuf::MessageLite& response) {
    std::string encoded = EncodeResponse(operation->request, response);
    Finish(std::move(operation), {.response = std::move(encoded)});
  }

  // A callback that ends the operation with a response message or an error.
  auto Ending(OperationPtr operation) {
    return [this, operation = std::move(operation)](const auto& response) mutable {
      response.ok() ? Succeed(std::move(operation), *response)
                    : Fail(std::move(operation), response.status());
    };
  }

  void RefreshAndCheck(OperationPtr operation, bool at_head) {
    const Instant deadline = operation->deadline;
    router_.RefreshCluster(
        at_head, deadline,
        [this, at_head, operation = std::move(operation)](Status status) mutable {
          status.ok() ? Check(std::move(operation), at_head)
                      : Fail(std::move(operation), std::move(status));
        });
  }

  void Check(OperationPtr operation, bool schema_is_latest) {
    Verdict verdict = Validate(operation->request, directory_.schema());
    if ((verdict.unknown_type || operation->request.has_get_schema()) && !schema_is_latest) {
      return RefreshAndCheck(std::move(operation), /*at_head=*/true);
    }
    if (!verdict.status.ok()) return Fail(std::move(operation), std::move(verdict.status));
    if (std::string* id = MutableRequestId(operation->request); id != nullptr && id->empty())
      *id = NewRequestId();
    Dispatch(std::move(operation));
  }

  std::string NewRequestId() {
    return fmt::format("{:x}-{:x}", messenger_.self(), ++request_ids_made_);
  }

  void Dispatch(OperationPtr operation) {
    const Request& request = operation->request;
    const Instant deadline = operation->deadline;
    switch (request.call_case()) {
      case Request::kAddUser:
      case Request::kDeleteUser:
      case Request::kGetStatus:
      case Request::kMoveUser:
      case Request::kExtendSchema:
      case Request::kDrainShard:
      case Request::kRemoveShard:
      case Request::kRebalance:
      case Request::kCancelMoves:
      case Request::kAcceptLoss:
      case Request::kBeginLoad:
      case Request::kLoadUsers:
      case Request::kFinishLoad:
      case Request::kReadPlacement:
      case Request::kPlaceMasters:
      case Request::kSetGroups:
      case Request::kListDatasets:
      case Request::kBeginPush:
      case Request::kCommitPush:
      case Request::kRollBackDataset:
      case Request::kDropDataset:
        return ToLeader(std::move(operation));
      case Request::kGetValue:
      case Request::kGetValues:
      case Request::kPushChunk:
      case Request::kReadChunk:
        return CallChunks(router_, messenger_, request, deadline,
                          [this, operation = std::move(operation)](CallResult result) mutable {
                            Finish(std::move(operation), std::move(result));
                          });
      case Request::kGetObjects:
        return GetObjects(router_, request.get_objects(), deadline, Ending(std::move(operation)));
      case Request::kRouteUsers:
        return RouteUsers(router_, request.route_users(), deadline, Ending(std::move(operation)));
      case Request::kListUsers:
        return ListUsers(router_, request.list_users(), deadline, Ending(std::move(operation)));
      case Request::kGetSchema: {
        v1::GetSchemaResponse response;
        *response.mutable_schema() = directory_.cluster().schema();
        return Succeed(std::move(operation), response);
      }
      case Request::kLocate:
        return router_.Locate(
            request.locate().user(), deadline,
            [this, operation = std::move(operation)](const StatusOr<wire::Entry>& entry) mutable {
              entry.ok() ? Succeed(std::move(operation), Describe(*entry, directory_.cluster()))
                         : Fail(std::move(operation), entry.status());
            });
      case Request::kCheckSettled:
        return Settle(std::move(operation));
      case Request::kVerify:
        return StartVerification(std::move(operation));
      default:
        if (!request.add_association().create_missing_users())
          return ToMaster(std::move(operation), 0);
        return MakeEnds(std::move(operation));
    }
  }

  // `created`, unless 0, is the only incarnation of the user that the call is for.
  void ToMaster(OperationPtr operation, uint64_t created) {
    wire::Call call;
    call.set_user(*OwnerOf(operation->request, directory_.schema()));
    call.set_created(created);
    if (!RequestIdOf(operation->request).empty())
      call.set_log_position(directory_.latest_position());
    const bool about_subject = call.user() == *SubjectOf(operation->request);
    const std::optional<ShardId> hint = operation->shard_hint;
    if (hint && about_subject && IsLive(directory_.cluster(), *hint))
      directory_.Learn(call.user(), {*hint});
    NameFarUser(operation->request, call);
    std::string subject = about_subject ? call.user() : "";
    const bool loads = LoadOf(operation->request).has_value();
    *call.mutable_request() = std::move(operation->request);
    const Instant deadline = operation->deadline;
    router_.CallMaster(
        std::move(call), deadline,
        [this, operation = std::move(operation), subject = std::move(subject), created, loads](
            const wire::Reply& reply, std::optional<ShardId> shard) mutable {
          CallResult result{StatusOfReply(reply), reply.response()};
          if (created != 0 && absl::IsNotFound(result.status)) result = UserWasMade();
          if (loads && absl::IsNotFound(result.status)) {
            result.status = Aborted("{} in an open load", MessageOf(result.status));
          }
          if (shard && !subject.empty() && shard != operation->shard_hint) {
            result.route = DescribeRoute(std::move(subject), *shard);
          }
          Finish(std::move(operation), std::move(result));
        });
  }

  // So that an association between two known users needs no manager.
  static void NameFarUser(const Request& request, wire::Call& call) {
    const std::string* second = SecondUserOf(request);
    if (second == nullptr) return;
    const std::string& far = call.user() == *second ? *SubjectOf(request) : *second;
    call.mutable_far_route()->set_user(far);
  }

  // And deleted again before its profile was written.
  static CallResult UserWasMade() {
    v1::Response response;
    response.mutable_add_user()->set_created(true);
    return {.response = response.SerializeAsString()};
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

  void ToLeader(OperationPtr operation) {
    wire::Call call;
    *call.mutable_request() = operation->request;
    if (call.request().has_add_user()) {
      call.set_request_fingerprint(FingerprintOf(operation->request));
      call.mutable_request()->mutable_add_user()->clear_fields();
    }
    const Instant deadline = operation->deadline;
    router_.CallManager(Whom::kLeader, std::move(call), deadline,
                        [this, operation = std::move(operation)](const wire::Reply& reply) mutable {
                          if (reply.has_entry()) {
                            directory_.Learn(reply.entry().user(), RouteOf(reply.entry()));
                            if (!operation->request.add_user().fields().empty()) {
                              return ToMaster(std::move(operation), reply.entry().created());
                            }
                          }
                          Finish(std::move(operation), {StatusOfReply(reply), reply.response()});
                        });
  }

  void MakeEnds(OperationPtr operation) {
    const Request& request = operation->request;
    const Instant deadline = operation->deadline;
    MakeMissingEnds(router_, request, deadline,
                    [this, operation = std::move(operation)](Status status) mutable {
                      status.ok() ? ToMaster(std::move(operation), 0)
                                  : Fail(std::move(operation), std::move(status));
                    });
  }

  void Settle(OperationPtr operation) {
    const Instant deadline = operation->deadline;
    CheckSettled(
        router_, deadline,
        [this, operation = std::move(operation)](const StatusOr<Activity>& activity) mutable {
          if (!activity.ok()) return Fail(std::move(operation), activity.status());
          v1::CheckSettledResponse response;
          response.set_settled(activity->waiting_for.empty());
          response.set_waiting_for(activity->waiting_for);
          Succeed(std::move(operation), response);
        });
  }

  void StartVerification(OperationPtr operation) {
    if (verifications_ == kMaxVerifications) {
      return Fail(std::move(operation),
                  ResourceExhausted("{} verifications are running already", verifications_));
    }
    ++verifications_;
    const Instant deadline = operation->deadline;
    Verify(router_, deadline,
           [this, end = Ending(std::move(operation))](
               const StatusOr<v1::VerifyResponse>& response) mutable {
             --verifications_;
             end(response);
           });
  }

  const NodeEnv env_;
  const FrontEndOptions options_;
  Random random_;
  Messenger messenger_;
  DirectoryClient directory_;
  Router router_;
  std::vector<Operation*> in_flight_;
  size_t call_bytes_ = 0;
  size_t verifications_ = 0;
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
