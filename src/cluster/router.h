// Gets calls to whoever should answer them, through stale routes, moves and failovers.
#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string>

#include "cluster/directory_client.h"
#include "cluster/retry_budget.h"

namespace kith {

// Paces the attempts of one call, and knows when to stop.
class Backoff {
 public:
  explicit Backoff(Instant deadline) : deadline_(deadline) {}

  Instant deadline() const { return deadline_; }

  // How long to wait for the next attempt's reply.
  Duration Timeout(NodeId to, Instant now);

  // Notes a failed attempt. Returns the time to wait before the next, or the error to give up with.
  // A `lasting` cause, such as a full disk, is given a few seconds instead of the whole deadline.
  StatusOr<Duration> Fail(const Status& cause, bool lasting, Instant now);

 private:
  Instant deadline_;
  Duration delay_{};
  NodeId silent_node_ = 0;
  int timeouts_ = 0;  // How many attempts in a row have timed out at `silent_node_`.
  std::optional<Instant> lasting_since_;
  Status last_refusal_;
};

// The flows that stand for no connection. See wire::Call::flow.
inline constexpr uint64_t kRepeatsFlow = UINT64_MAX;
inline constexpr uint64_t kLongReadsFlow = UINT64_MAX - 1;

// For whom a Gather is made.
struct GatherTerms {
  uint64_t flow = 0;
  // Nobody waits for the result after this, so no failure is followed by another round.
  Instant wanted_until = Instant::max();
};

// Each call is repeated until it gets an answer. Giving up is an ErrorReply with Unavailable or
// ResourceExhausted. `done` never runs inside the call that was given it.
class Router {
 public:
  // A shard's own entry for a user, or null.
  using LocalEntries = absl::AnyInvocable<const wire::Entry*(const std::string&)>;
  // It is given the reply, and the shard that answered if one did.
  using MasterCallback = Callback<const wire::Reply&, std::optional<ShardId>>;
  // It is given a shard's reply, and for each user that it was asked about the index in the whole
  // Gather.
  using PartCallback = Callback<ShardId, const wire::GatherReply&, std::span<const uint32_t>>;

  // `local_entries` may be null.
  Router(Messenger& messenger, DirectoryClient& directory, LocalEntries local_entries);

  Executor& executor() { return executor_; }
  Messenger& messenger() { return messenger_; }
  DirectoryClient& directory() { return directory_; }
  // Like a call's callback, `task` is dropped if the router is destroyed first.
  void After(Duration delay, Task task) {
    executor_.After(delay, lifetime_.IfAlive(std::move(task)));
  }

  // Sends the call to the master of `call.user`. The reply is NotFound, from no shard, if there is
  // no such user. If `far_route` names a user, each attempt carries the route that is known for it
  // then. Repeats are held to a RetryBudget. None is made once the `caller` has left, nor of an
  // urgent call that finds the shard overloaded.
  void CallMaster(wire::Call call, Instant deadline, MasterCallback done, Presence caller = {});

  void CallManager(DirectoryClient::Whom whom, wire::Call call, Instant deadline,
                   Callback<const wire::Reply&> done);
  void CallShard(ShardId shard, wire::Call call, Instant deadline,
                 Callback<const wire::Reply&> done);

  // Splits `gather` among its users' masters. Each user that exists is covered by exactly one call
  // of `on_part`, in which it is not listed for retry or as postponed. On a shard, it ends with
  // ResourceExhausted if too many others already wait for one of those masters.
  void Scatter(wire::Gather gather, Instant deadline, PartCallback on_part, Callback<Status> done,
               GatherTerms terms = {});

  // The user's entry at the head of the log; NotFound if it is absent, or a load is open.
  void Locate(std::string user, Instant deadline, Callback<StatusOr<wire::Entry>> done);

  // Brings the directory's cluster up to date. Unless `at_head`, an old one will do if no manager
  // answers.
  void RefreshCluster(bool at_head, Instant deadline, Callback<Status> done);

 private:
  struct MasterCall;
  struct Scattering;
  struct Share;
  // Makes one attempt. It calls its argument with the cause if another should follow.
  using Attempt = absl::AnyInvocable<void(Backoff&, Callback<const Status&>)>;
  struct Repetition;

  std::optional<Route> FindRoute(const std::string& user);
  Duration TimeoutFor(ShardId shard, Duration usual) const;
  bool Exists(const wire::Entry* entry, const wire::Call& call) const;
  Status Explain(const Status& cause, const std::string& user, ShardId master, bool& lasting) const;

  void Start(std::unique_ptr<MasterCall> call);
  void Send(std::unique_ptr<MasterCall> call, const Route& route);
  void Transmit(std::unique_ptr<MasterCall> call, const Route& route);
  void OnRefusal(std::unique_ptr<MasterCall> call, const Route& route, const Status& refusal);
  void GiveUp(std::unique_ptr<MasterCall> call, Status why);
  void FillFarRoute(wire::Call& call);
  void Retry(std::unique_ptr<MasterCall> call, const Status& cause, bool lasting);

  void StartRound(const std::shared_ptr<Scattering>& scattering);
  Status CheckRoomFor(std::span<const Share> shares);
  void SendShares(const std::shared_ptr<Scattering>& scattering, std::vector<Share> shares);
  void ReceiveShare(Scattering& scattering, const Share& share, const wire::Reply& reply);
  void FinishRound(const std::shared_ptr<Scattering>& scattering);

  void Repeat(Instant deadline, Attempt attempt, Callback<Status> give_up);
  void Repeat(const std::shared_ptr<Repetition>& repetition);

  Executor& executor_;
  Messenger& messenger_;
  DirectoryClient& directory_;
  LocalEntries local_entries_;
  absl::flat_hash_map<ShardId, size_t> unanswered_shares_;
  RetryBudget retry_budget_;
  Lifetime lifetime_;
};

}  // namespace kith
