#include "tools/kith/import_load.h"

#include <algorithm>
#include <condition_variable>
#include <mutex>
#include <thread>

#include "base/limits.h"
#include "placement/plan.h"
#include "tools/kith/graph_file.h"
#include "tools/kith/records.h"

namespace kith::command {
namespace {

constexpr size_t kListsInFlight = 512;
constexpr size_t kUserCallsInFlight = 4;
constexpr size_t kUsersPerCall = 1000;
// The cluster discards a load after five seconds of silence.
constexpr Millis kKeepAliveInterval{500};
// A change of the leading manager also discards it.
constexpr int kMaxAttempts = 3;

struct Placed {
  placement::Policy policy;
  placement::Plan plan;
  std::vector<ShardId> shards;  // The cluster's number for each of the planner's shards.
};

const AssociationType* InverseOf(const AssociationType& type, const Schema& schema) {
  return type.inverse ? &schema.association_types()[*type.inverse] : nullptr;
}

// A load has no way to refuse a single row, so such a graph must go edge by edge.
bool HasUserOverLimit(const ImportSet& set) {
  std::vector<uint32_t> local_edges(set.users.size());
  for (const auto& [name, edges] : set.plain_edges) {
    const AssociationType& type = set.schema.association_type(name);
    if (!type.local) continue;
    const bool both_ends = InverseOf(type, set.schema)->local;
    for (const auto& [from, to] : edges.ends) {
      ++local_edges[from];
      if (both_ends) ++local_edges[to];
    }
  }
  return std::ranges::any_of(local_edges, [](uint32_t count) { return count > kMaxLocalEdges; });
}

StatusOr<placement::Plan> PlaceSet(const placement::Options& options, const ImportSet& set) {
  struct Local {
    const std::vector<graphfile::Edge>* ends;
    bool mutual;
  };
  std::vector<Local> locals;
  for (const auto& [name, edges] : set.plain_edges) {
    const AssociationType& type = set.schema.association_type(name);
    if (type.local) locals.push_back({&edges.ends, InverseOf(type, set.schema)->local});
  }
  const std::vector<uint64_t> hashes = IdHashes(set.users);
  Progress progress("Placing users");
  progress.Show(0, hashes.size());
  if (locals.size() == 1) {
    return placement::MakePlan(options, hashes, *locals[0].ends, /*directed=*/!locals[0].mutual);
  }
  std::vector<placement::Edge> reads;
  for (const Local& local : locals) {
    for (const auto& [from, to] : *local.ends) {
      reads.emplace_back(from, to);
      if (local.mutual) reads.emplace_back(to, from);
    }
  }
  return placement::MakePlan(options, hashes, reads, /*directed=*/true);
}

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
  return UsageError("--policy {} does not suit a cluster whose policy is {}",
                    placement::PolicyName(chosen), settings.policy());
}

// Empty if too few shards are up, or too many for the groups.
StatusOr<std::optional<Placed>> Place(const v1::GetStatusResponse& status, const ImportSet& set,
                                      const LoadChoices& choices) {
  const v1::ClusterSettings& settings = status.settings();
  placement::Options options{.replicas = settings.replicas(),
                             .locality = settings.locality(),
                             .seed = settings.seed(),
                             .master_cap = settings.master_cap(),
                             .work_cap = settings.work_cap(),
                             .effort = choices.effort};
  if (settings.groups() > 0) options.groups = settings.groups();
  KITH_ASSIGN_OR_RETURN(options.policy, ChoosePolicy(settings, choices));
  std::map<ShardId, double> weights;
  for (const v1::ShardStatus& shard : status.shards()) {
    if (shard.state() == "up") weights[shard.id()] = shard.weight();
  }
  Placed placed{options.policy};
  for (const auto& [shard, weight] : weights) {
    placed.shards.push_back(shard);
    options.weights.push_back(weight);
  }
  options.shards = weights.size();
  if (!placement::ValidateForPlan(options).ok()) return std::nullopt;
  KITH_ASSIGN_OR_RETURN(placed.plan, PlaceSet(options, set));
  return placed;
}

// Keeps a load open for as long as the result lasts.
std::jthread KeepAlive(Connection connection, uint64_t load) {
  return std::jthread([connection = std::move(connection), load](const std::stop_token& stop) {
    v1::Request request;
    request.mutable_load_users()->set_load(load);
    std::mutex mutex;
    std::unique_lock lock(mutex);
    std::condition_variable_any timer;
    while (!timer.wait_for(lock, stop, kKeepAliveInterval, [&] { return stop.stop_requested(); })) {
      connection.Start(request);  // If the load is gone, its own calls will say so.
    }
  });
}

class Loader {
 public:
  Loader(const Connection& connection, const ImportSet& set, uint64_t load)
      : connection_(connection), set_(set), load_(load) {}

  Status Run(const Placed& placed) {
    KITH_ASSIGN_OR_RETURN(Connection aside, connection_.Another());
    const std::jthread keep_alive = KeepAlive(std::move(aside), load_);
    KITH_RETURN_IF_ERROR(LoadUsers(placed));
    KITH_RETURN_IF_ERROR(LoadEdges());
    v1::Request finish;
    finish.mutable_finish_load()->set_load(load_);
    return Pipeline(connection_, 1).CallNow(finish).status();
  }

 private:
  Status LoadUsers(const Placed& placed) {
    Pipeline pipeline(connection_, kUserCallsInFlight);
    Progress progress("Writing users");
    const size_t users = set_.users.size();
    for (size_t first = 0; first < users; first += kUsersPerCall) {
      v1::Request request;
      request.mutable_load_users()->set_load(load_);
      for (size_t user = first; user < std::min(users, first + kUsersPerCall); ++user) {
        auto& entry = *request.mutable_load_users()->add_users();
        entry.set_user(set_.users[user]);
        entry.set_master(placed.shards[placed.plan.planner->Master(user)]);
        for (const ShardId shard : placed.plan.planner->Replicas(user, {})) {
          entry.add_replicas(placed.shards[shard]);
        }
        if (!placed.plan.groups.empty()) entry.set_group(placed.plan.groups[user]);
      }
      KITH_RETURN_IF_ERROR(pipeline.Send(std::move(request)));
      progress.Show(first, users);
    }
    return pipeline.Finish();
  }

  Status LoadEdges() {
    using Side = Adjacency::Side;
    struct Lists {
      const std::string* type;
      const PlainEdges* edges;
      Adjacency adjacency;
    };
    std::vector<Lists> all;
    uint64_t total = 0;
    for (const auto& [name, edges] : set_.plain_edges) {
      const AssociationType& type = set_.schema.association_type(name);
      const AssociationType* inverse = InverseOf(type, set_.schema);
      const size_t users = set_.users.size();
      all.push_back(
          {&name, &edges, {users, edges.ends, inverse == &type ? Side::kBoth : Side::kFirst}});
      if (inverse != nullptr && inverse != &type) {
        all.push_back({&inverse->name, &edges, {users, edges.ends, Side::kSecond}});
      }
      total += edges.ends.size() * (inverse != nullptr ? 2 : 1);
    }
    Pipeline pipeline(connection_, kListsInFlight);
    Progress progress("Writing edges");
    uint64_t done = 0;
    for (uint32_t user = 0; user < set_.users.size(); ++user) {
      for (const Lists& lists : all) {
        for (std::span<const uint32_t> left = lists.adjacency.At(user); !left.empty();) {
          const std::span<const uint32_t> part = TakePage(left);
          KITH_RETURN_IF_ERROR(pipeline.Send(ListRequest(user, *lists.type, *lists.edges, part)));
          progress.Show(done += part.size(), total);
        }
      }
    }
    return pipeline.Finish();
  }

  v1::Request ListRequest(uint32_t user, const std::string& type, const PlainEdges& edges,
                          std::span<const uint32_t> part) const {
    v1::Request request;
    v1::LoadAssociationsRequest& list = *request.mutable_load_associations();
    list.set_load(load_);
    list.set_user(set_.users[user]);
    list.set_type(type);
    for (const uint32_t edge : part) {
      const auto [from, to] = edges.ends[edge];
      list.add_others(set_.users[from == user ? to : from]);
      list.add_times(edges.times[edge]);
    }
    return request;
  }

  const Connection& connection_;
  const ImportSet& set_;
  const uint64_t load_;
};

}  // namespace

StatusOr<std::optional<LoadSummary>> LoadIntoEmptyCluster(const Connection& connection,
                                                          const ImportSet& set,
                                                          const LoadChoices& choices) {
  if (set.users.empty() || HasUserOverLimit(set)) return std::nullopt;
  for (int attempt = 1;; ++attempt) {
    // The status may count the users of a load that was given up; the list does not.
    v1::ListUsersRequest any_user;
    any_user.set_limit(1);
    KITH_ASSIGN_OR_RETURN(const auto existing, connection.Call(any_user));
    if (!existing.users().empty()) return std::nullopt;
    KITH_ASSIGN_OR_RETURN(const auto status, connection.Call(v1::GetStatusRequest()));
    KITH_ASSIGN_OR_RETURN(const std::optional<Placed> placed, Place(status, set, choices));
    if (!placed) return std::nullopt;

    const StatusOr<v1::BeginLoadResponse> begun = connection.Call(v1::BeginLoadRequest());
    if (absl::IsFailedPrecondition(begun.status())) return std::nullopt;
    KITH_RETURN_IF_ERROR(begun);
    Status loaded = Loader(connection, set, begun->load()).Run(*placed);
    if (loaded.ok()) {
      return LoadSummary{placed->policy, placed->plan.planner->Measure().replication_overhead};
    }
    if (!absl::IsAborted(loaded) || attempt == kMaxAttempts) return loaded;
    Note(fmt::format("Starting again: {}", MessageOf(loaded)));
  }
}

}  // namespace kith::command
