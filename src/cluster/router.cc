#include "cluster/router.h"

#include <numeric>

#include "calls/calls.h"
#include "runtime/join.h"

namespace kith {
namespace {

using namespace std::chrono_literals;

constexpr Duration kFirstDelay = 1ms;
constexpr Duration kMaxDelay = 100ms;
// The least delay after a timeout: time enough to hear of a failover.
constexpr Duration kDelayAfterTimeout = 16ms;
// An attempt's timeout doubles while one node stays silent, so that a slow call is not for ever cut
// short.
constexpr Duration kFirstTimeout = 1000ms;
// The route to a shard that is down is most likely stale. If not, and only its disk is full, it can
// still be read.
constexpr Duration kTimeoutWhenDown = 400ms;
constexpr int kMaxTimeoutDoublings = 2;
constexpr Duration kPatienceWithLastingCause = 5000ms;
// A process that wakes from a long pause must not send a write whose request id is forgotten.
constexpr Duration kMaxLateness = 10s;
constexpr size_t kBytesPerDelay = 8 * kKiB;
constexpr size_t kMaxUsersPerShare = 4096;
// A quarter of the calls that a shard lets wait, so that a silent shard leaves room for the others.
constexpr size_t kMaxUnansweredSharesPerShard = 4096;

bool IsExhausted(const Status& status) { return status.code() == StatusCode::kResourceExhausted; }

// What a caller is told when the attempts end, the last with `cause`.
Status FinalError(const Status& cause) {
  return IsExhausted(cause) ? cause : Because(ReasonOf(cause), Unavailable("{}", MessageOf(cause)));
}

Status TooLate() { return Unavailable("the server was paused until after the call's deadline"); }

}  // namespace

Duration Backoff::Timeout(NodeId to, Instant now) {
  if (std::exchange(silent_node_, to) != to) timeouts_ = 0;
  return std::min(kFirstTimeout * (1 << std::min(timeouts_, kMaxTimeoutDoublings)),
                  deadline_ - now);
}

StatusOr<Duration> Backoff::Fail(const Status& cause, bool lasting, Instant now) {
  const bool timed_out = cause.code() == StatusCode::kDeadlineExceeded;
  timeouts_ = timed_out ? timeouts_ + 1 : 0;
  if (!timed_out) last_refusal_ = cause;
  delay_ = std::clamp(delay_ * 2, timed_out ? kDelayAfterTimeout : kFirstDelay, kMaxDelay);
  if (!lasting) {
    lasting_since_.reset();
  } else if (!lasting_since_) {
    lasting_since_ = now;
  }
  if (now + delay_ < deadline_ && (!lasting || now - *lasting_since_ < kPatienceWithLastingCause)) {
    return delay_;
  }
  if (!timed_out || last_refusal_.ok()) return FinalError(cause);
  return Because(ReasonOf(cause),
                 Unavailable("{}; before that, {}", MessageOf(cause), MessageOf(last_refusal_)));
}

Router::Router(Messenger& messenger, DirectoryClient& directory, LocalEntries local_entries)
    : executor_(messenger.executor()),
      messenger_(messenger),
      directory_(directory),
      local_entries_(std::move(local_entries)),
      retry_budget_(executor_) {}

std::optional<Route> Router::FindRoute(const std::string& user) {
  std::optional<Route> route = directory_.CachedRoute(user);
  const wire::Entry* local = local_entries_ ? local_entries_(user) : nullptr;
  if (local != nullptr && (!route || local->version() > route->version)) route = RouteOf(*local);
  return route && directory_.IsOutdated(*route) ? std::nullopt : route;
}

Duration Router::TimeoutFor(ShardId shard, Duration usual) const {
  const wire::ShardInfo* info = FindShard(directory_.cluster(), shard);
  return info == nullptr || IsLive(*info) ? usual : std::min(usual, kTimeoutWhenDown);
}

bool Router::Exists(const wire::Entry* entry, const wire::Call& call) const {
  return entry != nullptr && (!IsLoadOpen(directory_.cluster()) || RulesOf(call.request()).in_load);
}

Status Router::Explain(const Status& cause, const std::string& user, ShardId master,
                       bool& lasting) const {
  lasting = IsExhausted(cause) || absl::IsDataLoss(cause);
  const wire::ShardInfo* shard = FindShard(directory_.cluster(), master);
  if (lasting || shard == nullptr || IsLive(*shard)) return cause;
  lasting = true;
  const bool removed = IsRemoved(*shard);
  return Because(
      v1::Error::NO_CURRENT_COPY,
      {cause.code(),
       fmt::format("user {} is unavailable: its last up-to-date copy is on shard {}, which {}",
                   Quote(user), master, removed ? "has been removed" : "is down")});
}

// ---- To one master. ----

struct Router::MasterCall {
  wire::Call call;
  Backoff backoff;
  MasterCallback done;
  Presence caller;
  Status refusal;  // Of the last attempt, if the next is a repeat of it.
};

void Router::CallMaster(wire::Call call, Instant deadline, MasterCallback done, Presence caller) {
  call.set_schema_size(directory_.schema().size());
  Start(std::make_unique<MasterCall>(
      MasterCall{std::move(call), Backoff(deadline), std::move(done), std::move(caller)}));
}

void Router::GiveUp(std::unique_ptr<MasterCall> call, Status why) {
  After(Duration::zero(), [call = std::move(call), why = std::move(why)] {
    call->done(ErrorReply(why), std::nullopt);
  });
}

void Router::Start(std::unique_ptr<MasterCall> call) {
  // A first attempt is always made, since it may be the second half of a call.
  if (!call->refusal.ok() && call->caller.has_left())
    return GiveUp(std::move(call), Cancelled("the caller has gone"));
  const std::string& user = call->call.user();
  if (const std::optional<Route> route = FindRoute(user)) return Send(std::move(call), *route);
  directory_.Lookup(
      user, false,
      [this, call = std::move(call)](const StatusOr<const wire::Entry*>& entry) mutable {
        if (!entry.ok()) return Retry(std::move(call), entry.status(), IsExhausted(entry.status()));
        if (Exists(*entry, call->call)) return Send(std::move(call), RouteOf(**entry));
        call->done(ErrorReply(NoSuchUser(call->call.user())), std::nullopt);
      });
}

void Router::Send(std::unique_ptr<MasterCall> call, const Route& route) {
  if (call->call.created() != 0 && route.created > call->call.created()) {
    Status gone = NoSuchUser(call->call.user());
    return GiveUp(std::move(call), std::move(gone));
  }
  if (call->refusal.ok()) return Transmit(std::move(call), route);
  const Instant deadline = call->backoff.deadline();
  retry_budget_.Take(route.master, deadline,
                     [this, route, call = std::move(call)](bool has_place) mutable {
                       if (has_place) return Transmit(std::move(call), route);
                       const Status refusal = call->refusal;
                       OnRefusal(std::move(call), route, refusal);
                     });
}

void Router::Transmit(std::unique_ptr<MasterCall> call, const Route& route) {
  const bool is_repeat = !call->refusal.ok();
  if (executor_.Now() > call->backoff.deadline() + kMaxLateness) {
    if (is_repeat) retry_budget_.GiveBack(route.master, /*has_failed=*/true);
    return GiveUp(std::move(call), TooLate());
  }
  wire::Call attempt = call->call;
  if (attempt.created() == 0) attempt.set_created(route.created);
  if (attempt.has_far_route()) FillFarRoute(attempt);
  // A repeat has waited once already, and does not queue behind the newer calls of its connection.
  if (is_repeat) attempt.set_flow(kRepeatsFlow);
  const NodeId to = ShardNode(route.master);
  const Duration timeout = TimeoutFor(route.master, call->backoff.Timeout(to, executor_.Now()));
  Interest interest{call->backoff.deadline(), call->caller};
  auto on_reply = [this, route, is_repeat,
                   call = std::move(call)](const wire::Reply& reply) mutable {
    const bool is_redirected = reply.retry() && reply.entry().version() > route.version &&
                               !reply.entry().erased() &&
                               directory_.Learn(call->call.user(), RouteOf(reply.entry()));
    if (is_repeat) retry_budget_.GiveBack(route.master, reply.retry() && !is_redirected);
    if (!reply.retry()) return call->done(reply, route.master);
    if (is_redirected) return Start(std::move(call));
    OnRefusal(std::move(call), route, StatusOfReply(reply));
  };
  messenger_.Call(to, std::move(attempt), timeout, std::move(on_reply), std::move(interest));
}

void Router::OnRefusal(std::unique_ptr<MasterCall> call, const Route& route,
                       const Status& refusal) {
  if (call->call.urgent() && IsOverload(refusal))
    return call->done(ErrorReply(refusal), std::nullopt);
  call->refusal = refusal;
  // The route stays meanwhile, since the directory may be out of reach for a long time.
  const std::string& user = call->call.user();
  directory_.Doubt(user, route.master, refusal);
  if (call->call.has_far_route())
    directory_.Doubt(call->call.far_route().user(), route.master, refusal);
  bool lasting = false;
  const Status cause = Explain(refusal, user, route.master, lasting);
  // An overload passes, and the budget keeps those who wait for that from adding to it.
  Retry(std::move(call), cause, lasting && !IsOverload(cause));
}

void Router::FillFarRoute(wire::Call& call) {
  const std::optional<Route> route = FindRoute(call.far_route().user());
  if (!route) return call.clear_far_route();
  call.mutable_far_route()->set_master(route->master);
  call.mutable_far_route()->set_version(route->version);
  call.mutable_far_route()->set_created(route->created);
}

void Router::Retry(std::unique_ptr<MasterCall> call, const Status& cause, bool lasting) {
  const StatusOr<Duration> delay = call->backoff.Fail(cause, lasting, executor_.Now());
  if (!delay.ok()) return call->done(ErrorReply(delay.status()), std::nullopt);
  // Large calls that cannot go through must not fill the network with their repeats.
  const auto weight = static_cast<int64_t>(1 + call->call.ByteSizeLong() / kBytesPerDelay);
  const Duration room = (call->backoff.deadline() - executor_.Now()) / 2;
  const Duration wait = std::max(*delay, std::min({*delay * weight, kFirstTimeout, room}));
  After(wait, [this, call = std::move(call)]() mutable { Start(std::move(call)); });
}

// ---- To many masters, in rounds. ----

struct Router::Share {
  ShardId shard = 0;
  std::vector<uint32_t> indexes;
};

struct Router::Scattering {
  wire::Gather whole;
  wire::Gather blank;  // What all the shares of the Gather have in common.
  Backoff backoff;
  PartCallback on_part;
  Callback<Status> done;
  GatherTerms terms;
  std::vector<uint32_t> uncovered;  // The indexes of the users that the next round must ask about.
  Status cause;
  bool lasting = false;
};

void Router::Scatter(wire::Gather gather, Instant deadline, PartCallback on_part,
                     Callback<Status> done, GatherTerms terms) {
  auto scattering = std::make_shared<Scattering>(Scattering{.backoff = Backoff(deadline),
                                                            .on_part = std::move(on_part),
                                                            .done = std::move(done),
                                                            .terms = terms});
  scattering->whole.mutable_users()->Swap(gather.mutable_users());
  scattering->whole.mutable_items()->Swap(gather.mutable_items());
  scattering->whole.mutable_probes()->Swap(gather.mutable_probes());
  scattering->blank = std::move(gather);
  scattering->blank.set_may_postpone(true);
  scattering->uncovered.resize(scattering->whole.users_size());
  std::iota(scattering->uncovered.begin(), scattering->uncovered.end(), 0);
  if (!scattering->uncovered.empty()) return StartRound(scattering);
  executor_.Post(lifetime_.IfAlive([scattering] { scattering->done(OkStatus()); }));
}

void Router::StartRound(const std::shared_ptr<Scattering>& scattering) {
  struct Sorting {
    std::vector<Share> shares;

    void Add(ShardId shard, uint32_t index) {
      auto share = std::ranges::find_if(shares, [&](const Share& other) {
        return other.shard == shard && other.indexes.size() < kMaxUsersPerShare;
      });
      if (share == shares.end()) share = shares.insert(shares.end(), {shard});
      share->indexes.push_back(index);
    }
  };
  const auto sorting = std::make_shared<Sorting>();
  Join lookups([this, scattering, sorting](const Status& /*status*/) {
    SendShares(scattering, std::move(sorting->shares));
  });
  for (const uint32_t index : std::exchange(scattering->uncovered, {})) {
    const std::string& user = scattering->whole.users(index);
    if (const std::optional<Route> route = FindRoute(user)) {
      sorting->Add(route->master, index);
      continue;
    }
    directory_.Lookup(user, false,
                      [this, scattering, sorting, index,
                       looked_up = lookups.Add()](const StatusOr<const wire::Entry*>& entry) {
                        if (!entry.ok()) {
                          scattering->uncovered.push_back(index);
                          scattering->cause = entry.status();
                        } else if (Exists(*entry, wire::Call::default_instance())) {
                          sorting->Add((*entry)->master(), index);
                        }
                        looked_up();
                      });
  }
  lookups.Seal();
}

Status Router::CheckRoomFor(std::span<const Share> shares) {
  if (!local_entries_) return OkStatus();  // A front end bounds its own calls.
  for (const Share& share : shares) {
    if (unanswered_shares_[share.shard] >= kMaxUnansweredSharesPerShard)
      return ResourceExhausted("too many calls are waiting for shard {}", share.shard);
  }
  return OkStatus();
}

void Router::SendShares(const std::shared_ptr<Scattering>& scattering, std::vector<Share> shares) {
  if (shares.empty()) return FinishRound(scattering);
  if (Status room = CheckRoomFor(shares); !room.ok())
    return After(Duration::zero(), [scattering, room] { scattering->done(room); });
  Join round([this, scattering](const Status& /*status*/) { FinishRound(scattering); });
  const Duration timeout = scattering->backoff.Timeout(ShardNode(shares[0].shard), executor_.Now());
  const wire::Gather& whole = scattering->whole;
  for (Share& share : shares) {
    std::ranges::sort(share.indexes);  // A shard that runs out of room serves the first.
    wire::Call call;
    call.set_schema_size(directory_.schema().size());
    call.set_flow(scattering->terms.flow);
    wire::Gather& gather = *call.mutable_gather() = scattering->blank;
    for (const uint32_t index : share.indexes) {
      gather.add_users(whole.users(index));
      if (!whole.items().empty()) gather.add_items(whole.items(index));
      if (!whole.probes().empty()) *gather.add_probes() = whole.probes(index);
    }
    const NodeId to = ShardNode(share.shard);
    const Duration patience = TimeoutFor(share.shard, timeout);
    ++unanswered_shares_[share.shard];
    messenger_.Call(to, std::move(call), patience,
                    [this, scattering, share = std::move(share),
                     answered = round.Add()](const wire::Reply& reply) {
                      --unanswered_shares_[share.shard];
                      ReceiveShare(*scattering, share, reply);
                      answered();
                    });
  }
  round.Seal();
}

void Router::ReceiveShare(Scattering& scattering, const Share& share, const wire::Reply& reply) {
  const Status refusal = StatusOfReply(reply);
  const auto try_again = [&](uint32_t index) {
    scattering.uncovered.push_back(index);
    directory_.Doubt(scattering.whole.users(index), share.shard, refusal);
  };
  if (reply.code() != 0) {
    for (const uint32_t index : share.indexes) try_again(index);
    scattering.cause =
        Explain(refusal, scattering.whole.users(share.indexes[0]), share.shard, scattering.lasting);
    return;
  }
  const wire::GatherReply& part = reply.gather();
  for (const wire::Entry& entry : part.entries()) directory_.Learn(entry.user(), RouteOf(entry));
  for (const uint32_t asked : part.retry()) {
    try_again(share.indexes[asked]);
    if (!scattering.cause.ok()) continue;
    scattering.cause = Unavailable("shard {} cannot answer for user {} yet", share.shard,
                                   Quote(scattering.whole.users(share.indexes[asked])));
  }
  for (const uint32_t asked : part.postponed())
    scattering.uncovered.push_back(share.indexes[asked]);
  scattering.on_part(share.shard, part, share.indexes);
}

void Router::FinishRound(const std::shared_ptr<Scattering>& scattering) {
  if (scattering->uncovered.empty()) return scattering->done(OkStatus());
  if (executor_.Now() > scattering->terms.wanted_until)
    return scattering->done(Unavailable("the other shards were too slow to answer"));
  // Users that were only postponed are no failure.
  if (scattering->cause.ok() && executor_.Now() < scattering->backoff.deadline())
    return StartRound(scattering);
  if (scattering->cause.ok()) scattering->cause = DeadlineExceeded("the shards took too long");
  // A shard tells its own caller at once, or that would time out and never learn the cause.
  if (scattering->lasting && local_entries_) return scattering->done(FinalError(scattering->cause));
  const StatusOr<Duration> delay =
      scattering->backoff.Fail(std::exchange(scattering->cause, OkStatus()),
                               std::exchange(scattering->lasting, false), executor_.Now());
  if (!delay.ok()) return scattering->done(delay.status());
  After(*delay, [this, scattering] { StartRound(scattering); });
}

// ---- To a node that does not depend on a user. ----

struct Router::Repetition {
  Backoff backoff;
  Attempt attempt;
  Callback<Status> give_up;
};

void Router::Repeat(Instant deadline, Attempt attempt, Callback<Status> give_up) {
  Repeat(std::make_shared<Repetition>(
      Repetition{Backoff(deadline), std::move(attempt), std::move(give_up)}));
}

void Router::Repeat(const std::shared_ptr<Repetition>& repetition) {
  if (executor_.Now() > repetition->backoff.deadline() + kMaxLateness) {
    return After(Duration::zero(), [repetition] { repetition->give_up(TooLate()); });
  }
  repetition->attempt(repetition->backoff, [this, repetition](const Status& cause) {
    const StatusOr<Duration> delay =
        repetition->backoff.Fail(cause, IsExhausted(cause), executor_.Now());
    if (!delay.ok()) return repetition->give_up(delay.status());
    After(*delay, [this, repetition] { Repeat(repetition); });
  });
}

namespace {

template <typename... Args>
std::shared_ptr<Callback<Args...>> Shared(Callback<Args...> callback) {
  return std::make_shared<Callback<Args...>>(std::move(callback));
}

auto UnlessRetry(std::shared_ptr<Callback<const wire::Reply&>> done,
                 Callback<const Status&> again) {
  return [done = std::move(done), again = std::move(again)](const wire::Reply& reply) mutable {
    reply.retry() ? again(StatusOfReply(reply)) : (*done)(reply);
  };
}

}  // namespace

void Router::CallManager(DirectoryClient::Whom whom, wire::Call call, Instant deadline,
                         Callback<const wire::Reply&> done) {
  const auto finish = Shared(std::move(done));
  Repeat(
      deadline,
      [this, whom, call = std::move(call), finish](Backoff& backoff,
                                                   Callback<const Status&> again) {
        directory_.CallManager(whom, call, backoff.Timeout(0, executor_.Now()),
                               UnlessRetry(finish, std::move(again)));
      },
      [finish](const Status& status) { (*finish)(ErrorReply(status)); });
}

void Router::CallShard(ShardId shard, wire::Call call, Instant deadline,
                       Callback<const wire::Reply&> done) {
  const auto finish = Shared(std::move(done));
  Repeat(
      deadline,
      [this, to = ShardNode(shard), call = std::move(call), finish](Backoff& backoff,
                                                                    Callback<const Status&> again) {
        messenger_.Call(to, call, backoff.Timeout(to, executor_.Now()),
                        UnlessRetry(finish, std::move(again)));
      },
      [finish](const Status& status) { (*finish)(ErrorReply(status)); });
}

void Router::Locate(std::string user, Instant deadline, Callback<StatusOr<wire::Entry>> done) {
  const auto finish = Shared(std::move(done));
  Repeat(
      deadline,
      [this, user = std::move(user), finish](Backoff&, Callback<const Status&> again) {
        directory_.Lookup(user, true,
                          [this, user, finish, again = std::move(again)](
                              const StatusOr<const wire::Entry*>& entry) mutable {
                            if (!entry.ok()) return again(entry.status());
                            if (!Exists(*entry, wire::Call::default_instance())) {
                              return (*finish)(NoSuchUser(user));
                            }
                            (*finish)(**entry);
                          });
      },
      [finish](const Status& status) { (*finish)(status); });
}

void Router::RefreshCluster(bool at_head, Instant deadline, Callback<Status> done) {
  const auto finish = Shared(std::move(done));
  Repeat(
      deadline,
      [this, at_head, finish](Backoff&, Callback<const Status&> again) {
        directory_.RefreshCluster(at_head, [this, at_head, finish, again = std::move(again)](
                                               const Status& status) mutable {
          const bool will_do = !at_head && directory_.cluster().version() != 0;
          status.ok() || will_do ? (*finish)(OkStatus()) : again(status);
        });
      },
      [finish](const Status& status) { (*finish)(status); });
}

}  // namespace kith
