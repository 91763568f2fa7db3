// `kith refine` and `kith regroup`, which optimise a live cluster's placement on this machine, and
// `kith route`.
#include <algorithm>
#include <charconv>
#include <cmath>
#include <set>

#include <absl/container/flat_hash_map.h>

#include "base/limits.h"
#include "cluster/planner_options.h"
#include "placement/social_hash.h"
#include "tools/kith/command.h"
#include "tools/kith/data_arguments.h"
#include "tools/kith/graph_file.h"
#include "tools/kith/moves.h"
#include "tools/kith/progress.h"

namespace kith::command {
namespace {

using placement::UserIndex;
using PlacedUser = v1::ReadPlacementResponse::User;
using Queries = std::vector<std::vector<UserIndex>>;

constexpr double kDefaultRefinedShare = 0.1;
// Of a refinement's moves, those that new edges and deletions may do away with before they are
// made.
constexpr double kOverruledShare = 0.1;
constexpr size_t kMoveOverheadBytes = 12;
constexpr size_t kGroupCallsInFlight = 2;
constexpr size_t kSmallGroupUsers = 32;
constexpr size_t kGroupsPerShard = 8;
// So that one busy reader does not outweigh the rest of the sample.
constexpr int64_t kMaxRepeatsOfAFeed = 16;

// The leader's graph. A user's place in `users` is its number in `reads`.
struct LiveGraph {
  v1::GetStatusResponse status;
  std::vector<PlacedUser> users;
};

StatusOr<LiveGraph> ReadLiveGraph(const Connection& connection) {
  LiveGraph graph;
  KITH_ASSIGN_OR_RETURN(graph.status, connection.Call(v1::GetStatusRequest()));
  Progress progress("Reading the graph");
  absl::flat_hash_map<uint32_t, UserIndex> places;
  v1::ReadPlacementRequest request;
  do {
    KITH_ASSIGN_OR_RETURN(auto page, connection.Call(request));
    for (PlacedUser& user : *page.mutable_users()) {
      places[user.number()] = graph.users.size();
      graph.users.push_back(std::move(user));
    }
    progress.Show(graph.users.size(), graph.status.users());
    request.set_cursor(page.cursor());
  } while (!request.cursor().empty());
  if (graph.users.empty()) return FailedPrecondition("the cluster has no users");

  for (PlacedUser& user : graph.users) {
    google::protobuf::RepeatedField<uint32_t> reads;
    for (const uint32_t number : user.reads()) {
      // A user may have been deleted between two pages.
      if (const auto place = places.find(number); place != places.end()) reads.Add(place->second);
    }
    user.mutable_reads()->Swap(&reads);
  }
  return graph;
}

StatusOr<placement::Search> SearchOf(const Arguments& arguments) {
  const placement::Search search{.effort = arguments.Real("--effort", placement::kDefaultEffort),
                                 .seed = arguments.Serial("--seed", 1)};
  KITH_RETURN_IF_ERROR(AsUsageError(placement::ValidateEffort(search.effort)));
  return search;
}

// ---- Refinement. ----

StatusOr<std::unique_ptr<placement::Planner>> RestorePlanner(const LiveGraph& graph) {
  KITH_ASSIGN_OR_RETURN(const placement::Options options, PlannerOptions(graph.status.settings()));
  if (options.policy == placement::Policy::kSocialHash) {
    return FailedPrecondition("under social-hash users follow their groups: use `kith regroup`");
  }
  KITH_ASSIGN_OR_RETURN(auto planner, placement::Planner::Create(options));
  std::set<ShardId> up;
  for (const v1::ShardStatus& shard : graph.status.shards()) {
    if (shard.state() == "removed" || shard.state() == "drained") continue;
    if (shard.state() != "up") {
      return FailedPrecondition("shard {} is {}; refine when that is over", shard.id(),
                                shard.state());
    }
    up.insert(shard.id());
    KITH_RETURN_IF_ERROR(planner->AddWeightedShard(shard.id(), shard.weight(), /*fill=*/false));
  }
  for (UserIndex user = 0; user < graph.users.size(); ++user) {
    const PlacedUser& placed = graph.users[user];
    if (!up.contains(placed.master())) {
      return FailedPrecondition("user {} is on shard {}, which is not up", Quote(placed.user()),
                                placed.master());
    }
    planner->RestoreUser(user, StableHash(placed.user()), placed.master());
    planner->SetSize(user, placed.bytes());
  }
  for (UserIndex user = 0; user < graph.users.size(); ++user) {
    for (const UserIndex target : graph.users[user].reads()) planner->RestoreEdge(user, target);
  }
  return planner;
}

// The moves go to the manager in one message.
uint64_t MoveBudget(const Arguments& arguments, const LiveGraph& graph) {
  size_t longest_id = 0;
  for (const PlacedUser& user : graph.users) longest_id = std::max(longest_id, user.user().size());
  const uint64_t most = kMaxPageBytes / (longest_id + kMoveOverheadBytes);
  const uint64_t wanted = arguments.Serial(
      "--max-moves", std::ceil(kDefaultRefinedShare * static_cast<double>(graph.users.size())));
  if (std::min<uint64_t>(wanted, graph.users.size()) > most) {
    Note(fmt::format("One run moves at most {} users; run it again for more.", most));
  }
  return std::min(wanted, most);
}

std::vector<ShardId> CopiesOf(const placement::Planner& planner, UserIndex user,
                              std::span<const ShardId> held) {
  std::vector<ShardId> copies = planner.Replicas(user, held);
  copies.push_back(planner.Master(user));
  return copies;
}

// Only the leader's memory holds a refinement, so having nothing pending does not show that it was
// carried out.
Status CheckMoved(const Connection& connection, const LiveGraph& before,
                  const v1::PlaceMastersRequest& request) {
  if (request.moves().empty()) return OkStatus();
  KITH_ASSIGN_OR_RETURN(const LiveGraph after, ReadLiveGraph(connection));
  absl::flat_hash_map<std::string, ShardId> wanted;
  for (const auto& move : request.moves()) wanted[move.user()] = move.shard();
  const size_t elsewhere = std::ranges::count_if(after.users, [&](const PlacedUser& user) {
    const auto found = wanted.find(user.user());
    return found != wanted.end() && found->second != user.master();
  });
  const bool same_leader = after.status.leader() == before.status.leader() &&
                           after.status.master_moves() >= before.status.master_moves();
  // Placement goes on as edges arrive, and may move again those that did get there.
  const bool all_moved = after.status.master_moves() - before.status.master_moves() >=
                         wanted.size() * (1 - kOverruledShare);
  if (elsewhere == 0 || (same_leader && all_moved)) return OkStatus();
  return Aborted(
      "not finished: {} of {} masters have not moved, since the leading manager changed or the "
      "moves were cancelled; run this again",
      elsewhere, wanted.size());
}

StatusOr<Report> Refine(const Arguments& arguments) {
  if (arguments.Has("--cancel")) return CancelMoves(arguments);
  KITH_ASSIGN_OR_RETURN(const placement::Search search, SearchOf(arguments));
  KITH_ASSIGN_OR_RETURN(const Connection connection, Connection::Open(arguments, kLongTimeout));
  KITH_ASSIGN_OR_RETURN(const LiveGraph graph, ReadLiveGraph(connection));
  KITH_ASSIGN_OR_RETURN(const auto planner, RestorePlanner(graph));
  const placement::Metrics before = planner->Measure();
  std::vector<std::vector<ShardId>> held(graph.users.size());
  for (UserIndex user = 0; user < held.size(); ++user) held[user] = CopiesOf(*planner, user, {});
  KITH_RETURN_IF_ERROR(planner->Refine(MoveBudget(arguments, graph), search));

  v1::PlaceMastersRequest request;
  uint64_t copies = 0;
  uint64_t bytes = 0;
  for (UserIndex user = 0; user < held.size(); ++user) {
    for (const ShardId shard : CopiesOf(*planner, user, held[user])) {
      if (std::ranges::find(held[user], shard) != held[user].end()) continue;
      ++copies;
      bytes += graph.users[user].bytes();
    }
    if (planner->Master(user) == graph.users[user].master()) continue;
    auto& move = *request.add_moves();
    move.set_user(graph.users[user].user());
    move.set_shard(planner->Master(user));
  }
  const bool dry_run = arguments.Has("--dry-run");
  const bool wait = !dry_run && !arguments.Has("--no-wait");
  if (arguments.Has("--rate")) request.set_move_bytes_per_second(arguments.Serial("--rate"));
  if (!dry_run) KITH_RETURN_IF_ERROR(connection.Call(request).status());
  if (wait) {
    KITH_RETURN_IF_ERROR(AwaitMoves(arguments, connection, /*resume=*/nullptr));
    KITH_RETURN_IF_ERROR(CheckMoved(connection, graph, request));
  }
  const placement::Metrics after = planner->Measure();
  return Report{{{"overhead_before", before.replication_overhead},
                 {"replication_overhead", after.replication_overhead},
                 {"master_imbalance", after.master_imbalance},
                 {"work_imbalance", after.work_imbalance},
                 {"masters_to_move", request.moves_size()},
                 {"copies_to_make", copies},
                 {"bytes_to_copy", bytes},
                 {"dry_run", dry_run},
                 {"finished", wait}}};
}

// ---- Groups. ----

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

StatusOr<Queries> LoggedQueries(const std::string& path, const LiveGraph& graph) {
  std::vector<std::string> users;
  users.reserve(graph.users.size());
  for (const PlacedUser& user : graph.users) users.push_back(user.user());
  return ReadQueries(path, users);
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

StatusOr<std::vector<placement::GroupId>> ChooseGroups(const Arguments& arguments,
                                                       const LiveGraph& graph,
                                                       const Queries& queries) {
  std::vector<placement::GroupId> previous;
  previous.reserve(graph.users.size());
  for (const PlacedUser& user : graph.users) {
    previous.push_back(user.has_group() ? user.group() : placement::kNoGroup);
  }
  placement::GroupingOptions options{.groups = GroupsToUse(graph)};
  if (!arguments.Has("--afresh")) options.previous = previous;
  options.max_moved = arguments.Real("--max-moved", options.max_moved);
  KITH_ASSIGN_OR_RETURN(options.search, SearchOf(arguments));
  if (arguments.Text("--by") != "edges") {
    return placement::GroupByQueries(graph.users.size(), queries, options);
  }
  std::vector<placement::Edge> edges;
  for (UserIndex user = 0; user < graph.users.size(); ++user) {
    for (const UserIndex target : graph.users[user].reads()) edges.emplace_back(user, target);
  }
  return placement::GroupByEdges(graph.users.size(), edges, options);
}

Status StoreGroups(const Connection& connection, const LiveGraph& graph,
                   std::span<const placement::GroupId> groups) {
  Pipeline pipeline(connection, kGroupCallsInFlight);
  Progress progress("Storing groups");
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
    progress.Show(user, groups.size());
  }
  return pipeline.Finish();
}

StatusOr<Report> Regroup(const Arguments& arguments) {
  const std::string by = arguments.Text("--by", "feeds");
  if (by != "feeds" && by != "samples" && by != "edges") {
    return UsageError("--by takes feeds, samples or edges, not {}", Quote(by));
  }
  if (arguments.Has("--by") && arguments.Has("--queries")) {
    return UsageError("--by and --queries exclude each other");
  }
  if (const double share = arguments.Real("--max-moved"); share < 0 || share > 1) {
    return UsageError("--max-moved takes a share from 0 to 1");
  }
  KITH_ASSIGN_OR_RETURN(const Connection connection, Connection::Open(arguments, kLongTimeout));
  KITH_ASSIGN_OR_RETURN(const LiveGraph graph, ReadLiveGraph(connection));
  KITH_ASSIGN_OR_RETURN(const Queries queries,
                        arguments.Has("--queries")
                            ? LoggedQueries(arguments.Text("--queries"), graph)
                            : FeedsOf(graph, by == "samples"));
  if (queries.empty()) {
    if (arguments.Has("--queries")) return InvalidArgument("the query log names no user");
    return FailedPrecondition("there is nothing to group by: {}",
                              by == "samples" ? "the leading manager has sampled no feed yet"
                                              : "the cluster has no local edges");
  }
  KITH_ASSIGN_OR_RETURN(const auto groups, ChooseGroups(arguments, graph, queries));

  std::vector<placement::GroupId> before;
  uint64_t regrouped = 0;
  uint64_t newly_grouped = 0;
  for (const PlacedUser& user : graph.users) {
    newly_grouped += !user.has_group();
    regrouped += user.has_group() && user.group() != groups[before.size()];
    before.push_back(user.has_group() ? user.group()
                                      : placement::DefaultGroup(StableHash(user.user()),
                                                                graph.status.settings().groups()));
  }
  const bool dry_run = arguments.Has("--dry-run");
  if (!dry_run) KITH_RETURN_IF_ERROR(StoreGroups(connection, graph, groups));
  return Report{{{"users", graph.users.size()},
                 {"queries", queries.size()},
                 {"newly_grouped", newly_grouped},
                 {"regrouped", regrouped},
                 {"groups_per_query_before", GroupsPerQuery(queries, before)},
                 {"groups_per_query", GroupsPerQuery(queries, groups)},
                 {"dry_run", dry_run}}};
}

StatusOr<Report> RouteUsers(const Arguments& arguments) {
  v1::RouteUsersRequest request;
  Append(arguments.All("USERS"), request.mutable_users());
  for (const std::string& text : arguments.Names("--servers")) {
    const size_t equals = std::min(text.rfind('='), text.size());
    auto& server = *request.add_servers();
    server.set_name(text.substr(0, equals));
    if (equals == text.size()) continue;
    double weight = 0;
    const char* last = text.data() + text.size();
    if (std::from_chars(text.data() + equals + 1, last, weight).ptr != last || !(weight > 0)) {
      return UsageError("--servers: the weight in {} is not a positive number", Quote(text));
    }
    server.set_weight(weight);
  }
  KITH_ASSIGN_OR_RETURN(const auto response, CallOnce(arguments, request));
  List choices;
  for (const auto& choice : response.choices()) {
    choices.emplace_back(Record{{"user", request.users(static_cast<int>(choices.size()))},
                                {"group", choice.group()},
                                {"server", choice.server()}});
  }
  return Report{{{"choices", choices}}, Table(choices, {"user", "group", "server"})};
}

}  // namespace

Commands TuningCommands() {
  const Parameters search = {{"--effort SECONDS", Kind::kReal, "About how long to search (10)"},
                             {"--seed N", Kind::kSerial, "Seeds the search (1)"}};
  return {
      {"refine", "Move some masters so that fewer copies are needed",
       Parameters{{"--max-moves N", Kind::kSerial, "The most users to move (a tenth of all)"}} +
           search + MoveParameters(),
       Refine},
      {"regroup", "Put users that are read together in the same groups",
       Parameters{
           {"--by WHAT", Kind::kText,
            "feeds (each user's, the default), samples (those that the cluster has seen) or edges"},
           {"--queries FILE", Kind::kBytes, "Instead: a log with the users of one query a line"},
           {"--max-moved SHARE", Kind::kReal, "Of the users that have a group (0.015)"},
           {"--afresh", Kind::kFlag, "Ignore the present groups"},
           DryRunParameter()} +
           search,
       Regroup},
      {"route",
       "Show users' groups, and choose among the application's servers",
       {{"USERS", Kind::kUser, "User ids", Arity::kOneOrMore},
        {"--servers LIST", Kind::kText, "NAME or NAME=WEIGHT, separated by commas"}},
       RouteUsers},
  };
}

}  // namespace kith::command
