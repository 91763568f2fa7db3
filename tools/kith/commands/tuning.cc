// `kith refine`, `kith regroup` and `kith route`.
#include <algorithm>
#include <charconv>

#include "ops/tuning/refine.h"
#include "ops/tuning/regroup.h"
#include "tools/kith/command.h"
#include "tools/kith/connection.h"
#include "tools/kith/data_arguments.h"
#include "tools/kith/move_arguments.h"
#include "tools/kith/progress.h"

namespace kith::command {
namespace {

StatusOr<placement::Search> SearchOf(const Arguments& arguments) {
  const placement::Search search{.effort = arguments.Real("--effort", placement::kDefaultEffort),
                                 .seed = arguments.Serial("--seed", 1)};
  KITH_RETURN_IF_ERROR(AsUsageError(placement::ValidateEffort(search.effort)));
  return search;
}

StatusOr<Report> Refine(const Arguments& arguments) {
  if (arguments.Has("--cancel")) return CancelMoves(arguments);
  ops::RefineOptions options;
  KITH_ASSIGN_OR_RETURN(options.search, SearchOf(arguments));
  if (arguments.Has("--max-moves")) options.max_moves = arguments.Serial("--max-moves");
  KITH_ASSIGN_OR_RETURN(const Connection connection, Connection::Open(arguments, kLongTimeout));
  KITH_ASSIGN_OR_RETURN(ops::Refinement plan, ops::PlanRefinement(connection, Terminal(), options));

  const bool dry_run = arguments.Has("--dry-run");
  const bool wait = !dry_run && !arguments.Has("--no-wait");
  if (arguments.Has("--rate")) plan.request.set_move_bytes_per_second(arguments.Serial("--rate"));
  if (!dry_run) KITH_RETURN_IF_ERROR(connection.Call(plan.request));
  if (wait) {
    KITH_RETURN_IF_ERROR(
        ops::AwaitRefinement(connection, Terminal(), AnnounceWait(arguments), plan));
  }
  return Report{{{"overhead_before", plan.before.replication_overhead},
                 {"replication_overhead", plan.after.replication_overhead},
                 {"master_imbalance", plan.after.master_imbalance},
                 {"work_imbalance", plan.after.work_imbalance},
                 {"masters_to_move", plan.request.moves_size()},
                 {"copies_to_make", plan.copies_to_make},
                 {"bytes_to_copy", plan.bytes_to_copy},
                 {"dry_run", dry_run},
                 {"finished", wait}}};
}

StatusOr<ops::GroupBy> GroupByOf(const Arguments& arguments) {
  const std::string by = arguments.Text("--by", "feeds");
  if (by != "feeds" && by != "samples" && by != "edges") {
    return UsageError("--by takes feeds, samples or edges, not {}", Quote(by));
  }
  if (arguments.Has("--queries")) {
    if (arguments.Has("--by")) return UsageError("--by and --queries exclude each other");
    return ops::GroupBy::kQueryLog;
  }
  if (by == "samples") return ops::GroupBy::kSamples;
  return by == "edges" ? ops::GroupBy::kEdges : ops::GroupBy::kFeeds;
}

StatusOr<Report> Regroup(const Arguments& arguments) {
  ops::RegroupOptions options{.query_log = arguments.Text("--queries"),
                              .afresh = arguments.Has("--afresh"),
                              .dry_run = arguments.Has("--dry-run")};
  KITH_ASSIGN_OR_RETURN(options.by, GroupByOf(arguments));
  options.max_moved = arguments.Real("--max-moved", options.max_moved);
  if (options.max_moved < 0 || options.max_moved > 1) {
    return UsageError("--max-moved takes a share from 0 to 1");
  }
  KITH_ASSIGN_OR_RETURN(options.search, SearchOf(arguments));
  KITH_ASSIGN_OR_RETURN(const Connection connection, Connection::Open(arguments, kLongTimeout));
  KITH_ASSIGN_OR_RETURN(const ops::RegroupSummary summary,
                        ops::Regroup(connection, Terminal(), options));
  return Report{{{"users", summary.users},
                 {"queries", summary.queries},
                 {"newly_grouped", summary.newly_grouped},
                 {"regrouped", summary.regrouped},
                 {"groups_per_query_before", summary.groups_per_query_before},
                 {"groups_per_query", summary.groups_per_query},
                 {"dry_run", options.dry_run}}};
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
