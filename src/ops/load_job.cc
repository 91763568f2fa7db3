#include "ops/load_job.h"

#include <algorithm>
#include <map>
#include <numeric>

#include <absl/strings/cord.h>

#include "calls/states.h"
#include "cluster/planner_options.h"
#include "ops/pipeline.h"

namespace kith::ops {
namespace {

constexpr size_t kUserCallsInFlight = 4;
constexpr size_t kUsersPerCall = 1000;
// The cluster discards a load after five seconds of silence.
constexpr Duration kKeepAliveInterval = std::chrono::milliseconds(500);
// A change of the leading manager may also discard a load, which then starts again.
constexpr int kMaxLoadAttempts = 3;
constexpr char kUnsuitablePolicyMark[] = "kith/unsuitable-policy";

struct Placed {
  placement::Policy policy;
  placement::Plan plan;
  std::vector<ShardId> shards;  // The cluster's number for each of the planner's shards.
};

StatusOr<placement::Policy> ChoosePolicy(const v1::ClusterSettings& settings,
                                         const LoadChoices& choices) {
  using placement::Policy;
  KITH_ASSIGN_OR_RETURN(const Policy live, placement::ParsePolicy(settings.policy()));
  // These two run the same rule on a live cluster, so either keeps the other's plan.
  const auto is_online = [](Policy policy) {
    return policy == Policy::kOnline || policy == Policy::kRefined;
  };
  const Policy chosen = choices.policy.value_or(is_online(live) ? Policy::kRefined : live);
  if (chosen == live || (is_online(chosen) && is_online(live))) return chosen;
  Status unsuitable = InvalidArgument("{} does not suit a cluster whose policy is {}",
                                      placement::PolicyName(chosen), settings.policy());
  unsuitable.SetPayload(kUnsuitablePolicyMark, absl::Cord());
  return unsuitable;
}

// Empty if too few shards are up, or too many for the groups.
StatusOr<std::optional<Placed>> Place(const v1::GetStatusResponse& status, const LoadJob& job,
                                      const LoadChoices& choices) {
  const v1::ClusterSettings& settings = status.settings();
  KITH_ASSIGN_OR_RETURN(placement::Options options, PlannerOptions(settings));
  options.effort = choices.effort;
  KITH_ASSIGN_OR_RETURN(options.policy, ChoosePolicy(settings, choices));
  std::map<ShardId, double> weights;
  for (const v1::ShardStatus& shard : status.shards()) {
    if (StateOf(shard) == ShardState::kUp) weights[shard.id()] = shard.weight();
  }
  Placed placed{options.policy};
  for (const auto& [shard, weight] : weights) {
    placed.shards.push_back(shard);
    options.weights.push_back(weight);
  }
  options.shards = weights.size();
  if (!placement::ValidateForPlan(options).ok()) return std::nullopt;
  KITH_ASSIGN_OR_RETURN(placed.plan, job.plan(options));
  return placed;
}

// Managers and shards keep users in order of id, but restart and repair them in the order in which
// they came. If the two agree, those walks need not jump about in memory and on disk.
std::vector<uint32_t> InOrderOfId(const std::vector<std::string>& users) {
  std::vector<uint32_t> order(users.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](uint32_t user) -> std::string_view { return users[user]; });
  return order;
}

Status LoadUsers(const Caller& caller, Observer& observer, const std::vector<std::string>& users,
                 std::span<const uint32_t> order, const Placed& placed, uint64_t load) {
  Pipeline pipeline(caller, kUserCallsInFlight);
  Meter meter = observer.BeginStep("Writing users");
  for (size_t first = 0; first < users.size(); first += kUsersPerCall) {
    v1::Request request;
    request.mutable_load_users()->set_load(load);
    for (const uint32_t user :
         order.subspan(first, std::min(kUsersPerCall, users.size() - first))) {
      auto& entry = *request.mutable_load_users()->add_users();
      entry.set_user(users[user]);
      entry.set_master(placed.shards[placed.plan.planner->Master(user)]);
      for (const ShardId shard : placed.plan.planner->Replicas(user, {}))
        entry.add_replicas(placed.shards[shard]);
      if (!placed.plan.groups.empty()) entry.set_group(placed.plan.groups[user]);
    }
    KITH_RETURN_IF_ERROR(pipeline.Send(std::move(request)));
    meter(first, users.size());
  }
  return pipeline.Finish();
}

Status FillLoad(const Caller& caller, Observer& observer, const LoadJob& job, const Placed& placed,
                uint64_t load) {
  // Its replies do not matter: if the load is gone, the calls below will say so.
  v1::Request keep_alive;
  keep_alive.mutable_load_users()->set_load(load);
  KITH_ASSIGN_OR_RETURN(const auto repeater, caller.Repeat(keep_alive, kKeepAliveInterval));
  const std::vector<uint32_t> order = InOrderOfId(job.users);
  KITH_RETURN_IF_ERROR(LoadUsers(caller, observer, job.users, order, placed, load));
  KITH_RETURN_IF_ERROR(job.write(load, order));
  v1::Request finish;
  finish.mutable_finish_load()->set_load(load);
  finish.mutable_finish_load()->set_item_floor(job.item_floor);
  return Pipeline(caller, 1).CallNow(finish).status();
}

}  // namespace

bool IsUnsuitablePolicy(const Status& status) {
  return status.GetPayload(kUnsuitablePolicyMark).has_value();
}

// The status may count the users of a load that was given up; the list does not.
StatusOr<bool> HasUsers(const Caller& caller) {
  v1::ListUsersRequest any_user;
  any_user.set_limit(1);
  KITH_ASSIGN_OR_RETURN(const auto existing, caller.Call(any_user));
  return !existing.users().empty();
}

StatusOr<std::optional<LoadSummary>> RunLoad(const Caller& caller, Observer& observer,
                                             const LoadJob& job, const LoadChoices& choices) {
  for (int attempt = 1;; ++attempt) {
    KITH_ASSIGN_OR_RETURN(const bool has_users, HasUsers(caller));
    if (has_users) return std::nullopt;
    KITH_ASSIGN_OR_RETURN(const auto status, caller.Call(v1::GetStatusRequest()));
    KITH_ASSIGN_OR_RETURN(const std::optional<Placed> placed, Place(status, job, choices));
    if (!placed) return std::nullopt;

    const StatusOr<v1::BeginLoadResponse> begun = caller.Call(v1::BeginLoadRequest());
    if (absl::IsFailedPrecondition(begun.status())) return std::nullopt;
    KITH_RETURN_IF_ERROR(begun);
    Status loaded = FillLoad(caller, observer, job, *placed, begun->load());
    if (loaded.ok()) {
      return LoadSummary{placed->policy, placed->plan.planner->Measure().replication_overhead};
    }
    if (!absl::IsAborted(loaded) || attempt == kMaxLoadAttempts) return loaded;
    observer.Note(fmt::format("Starting again: {}", MessageOf(loaded)));
  }
}

}  // namespace kith::ops
