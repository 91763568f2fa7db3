#include "ops/tuning/regroup.h"

#include <algorithm>
#include <cmath>
#include <set>

#include "base/limits.h"
#include "ops/pipeline.h"
#include "ops/tuning/live_graph.h"
#include "ops/tuning/queries.h"

namespace kith::ops {
namespace {

using placement::UserIndex;
using Queries = std::vector<placement::Query>;

constexpr size_t kGroupCallsInFlight = 2;
constexpr size_t kSmallGroupUsers = 32;
constexpr size_t kGroupsPerShard = 8;
// So that one busy reader does not outweigh the rest of the sample.
constexpr int64_t kMaxRepeatsOfAFeed = 16;

// Each user's feed once or, if `sampled`, as often as the cluster has seen it.
Queries FeedsOf(const LiveGraph& graph, bool sampled) {
  Queries queries;
  for (UserIndex user = 0; user < graph.users.size(); ++user) {
    const PlacedUser& placed = graph.users[user];
    if (placed.reads().empty()) continue;
    std::vector<UserIndex> feed(placed.reads().begin(), placed.reads().end());
    feed.push_back(user);
    const int64_t times = sampled ? std::lround(placed.sampled_feeds()) : 1;
    queries.insert(queries.end(), std::min(times, kMaxRepeatsOfAFeed), feed);
  }
  return queries;
}

StatusOr<Queries> LoggedQueries(Observer& observer, const std::string& path,
                                const LiveGraph& graph) {
  std::vector<std::string> users;
  users.reserve(graph.users.size());
  for (const PlacedUser& user : graph.users) users.push_back(user.user());
  return ReadQueries(observer, path, users);
}

double GroupsPerQuery(const Queries& queries, std::span<const placement::GroupId> groups) {
  uint64_t touched = 0;
  for (const std::vector<UserIndex>& query : queries) {
    std::set<placement::GroupId> seen;
    for (const UserIndex user : query) seen.insert(groups[user]);
    touched += seen.size();
  }
  return static_cast<double>(touched) / static_cast<double>(queries.size());
}

// A small graph uses only the first groups: in all of them, each would hold a user or two.
uint32_t GroupsToUse(const LiveGraph& graph) {
  size_t groups =
      std::max(graph.users.size() / kSmallGroupUsers, kGroupsPerShard * graph.status.shards_size());
  for (const PlacedUser& user : graph.users) groups = std::max<size_t>(groups, user.group() + 1);
  return std::min<size_t>(groups, graph.status.settings().groups());
}

StatusOr<std::vector<placement::GroupId>> ChooseGroups(const RegroupOptions& chosen,
                                                       const LiveGraph& graph,
                                                       const Queries& queries) {
  std::vector<placement::GroupId> previous;
  previous.reserve(graph.users.size());
  for (const PlacedUser& user : graph.users) {
    previous.push_back(user.has_group() ? user.group() : placement::kNoGroup);
  }
  placement::GroupingOptions options{
      .groups = GroupsToUse(graph), .max_moved = chosen.max_moved, .search = chosen.search};
  if (!chosen.afresh) options.previous = previous;
  if (chosen.by != GroupBy::kEdges) {
    return placement::GroupByQueries(graph.users.size(), queries, options);
  }
  std::vector<placement::Edge> edges;
  for (UserIndex user = 0; user < graph.users.size(); ++user) {
    for (const UserIndex target : graph.users[user].reads()) edges.emplace_back(user, target);
  }
  return placement::GroupByEdges(graph.users.size(), edges, options);
}

Status StoreGroups(const Caller& caller, Observer& observer, const LiveGraph& graph,
                   std::span<const placement::GroupId> groups) {
  Pipeline pipeline(caller, kGroupCallsInFlight);
  Meter meter = observer.BeginStep("Storing groups");
  v1::Request request;
  for (UserIndex user = 0; user < groups.size(); ++user) {
    const PlacedUser& placed = graph.users[user];
    if (!placed.has_group() || placed.group() != groups[user]) {
      auto& changed = *request.mutable_set_groups()->add_users();
      changed.set_user(placed.user());
      changed.set_group(groups[user]);
    }
    const bool due = user + 1 == groups.size() || request.set_groups().users_size() == kMaxPageRows;
    if (due && request.has_set_groups()) {
      KITH_RETURN_IF_ERROR(pipeline.Send(std::exchange(request, {})));
    }
    meter(user, groups.size());
  }
  return pipeline.Finish();
}

}  // namespace

StatusOr<RegroupSummary> Regroup(const Caller& caller, Observer& observer,
                                 const RegroupOptions& options) {
  KITH_ASSIGN_OR_RETURN(const LiveGraph graph, ReadLiveGraph(caller, observer));
  const bool logged = options.by == GroupBy::kQueryLog;
  const bool sampled = options.by == GroupBy::kSamples;
  KITH_ASSIGN_OR_RETURN(
      const Queries queries,
      logged ? LoggedQueries(observer, options.query_log, graph) : FeedsOf(graph, sampled));
  if (queries.empty()) {
    if (logged) return InvalidArgument("the query log names no user");
    return FailedPrecondition(
        "there is nothing to group by: {}",
        sampled ? "the leading manager has sampled no feed yet" : "the cluster has no local edges");
  }
  KITH_ASSIGN_OR_RETURN(const auto groups, ChooseGroups(options, graph, queries));

  std::vector<placement::GroupId> before;
  RegroupSummary summary{.users = graph.users.size(), .queries = queries.size()};
  for (const PlacedUser& user : graph.users) {
    summary.newly_grouped += !user.has_group();
    summary.regrouped += user.has_group() && user.group() != groups[before.size()];
    before.push_back(user.has_group() ? user.group()
                                      : placement::DefaultGroup(StableHash(user.user()),
                                                                graph.status.settings().groups()));
  }
  summary.groups_per_query_before = GroupsPerQuery(queries, before);
  summary.groups_per_query = GroupsPerQuery(queries, groups);
  if (!options.dry_run) KITH_RETURN_IF_ERROR(StoreGroups(caller, observer, graph, groups));
  return summary;
}

}  // namespace kith::ops
