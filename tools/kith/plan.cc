// `kith plan`: places a graph file with no cluster.
#include <fmt/format.h>

#include "tools/kith/command.h"
#include "tools/kith/files.h"
#include "tools/kith/graph_file.h"

namespace kith::command {
namespace {

StatusOr<placement::Options> OptionsOf(const Arguments& arguments) {
  placement::Options options;
  KITH_ASSIGN_OR_RETURN(options.policy,
                        placement::ParsePolicy(arguments.Text("--policy", "online")));
  options.shards = arguments.Count("--shards");
  options.replicas = arguments.Count("--replicas");
  options.locality = !arguments.Has("--no-locality");
  options.seed = arguments.Serial("--seed", options.seed);
  options.master_cap = arguments.Real("--master-cap", options.master_cap);
  options.work_cap = arguments.Real("--work-cap", options.work_cap);
  options.effort = arguments.Real("--effort", options.effort);
  KITH_RETURN_IF_ERROR(placement::Validate(options));
  return options;
}

StatusOr<graphfile::EdgeList> ReadGraph(graphfile::Reader& reader, bool directed) {
  Progress progress("Reading");
  return graphfile::ReadEdgeList(reader, directed, [&](const graphfile::Counts& counts) {
    ShowReading(reader, counts.rows, progress);
  });
}

Status WritePlacement(const std::vector<std::string>& users, const placement::Planner& planner,
                      Output& out) {
  for (placement::UserIndex user = 0; user < users.size(); ++user) {
    KITH_RETURN_IF_ERROR(out.Write(fmt::format("{}\t{}\t{}\n", users[user], planner.Master(user),
                                               fmt::join(planner.Replicas(user, {}), ","))));
  }
  return out.Finish();
}

StatusOr<Report> Plan(const Arguments& arguments) {
  const StatusOr<placement::Options> options = OptionsOf(arguments);
  KITH_RETURN_IF_ERROR(AsUsageError(options.status()));
  const bool to_stdout = arguments.Text("--out") == "-";
  if (to_stdout && arguments.Has("--json")) return UsageError("--json needs --out to name a file");
  std::error_code ignored;
  if (std::filesystem::equivalent(arguments.Text("FILE"), arguments.Text("--out"), ignored)) {
    return UsageError("--out would overwrite the graph file");
  }
  Output out;
  KITH_RETURN_IF_ERROR(out.Open(arguments.Text("--out", "-")));

  KITH_ASSIGN_OR_RETURN(const auto reader, OpenGraphFile(arguments));
  KITH_ASSIGN_OR_RETURN(const graphfile::EdgeList graph,
                        ReadGraph(*reader, arguments.Has("--directed")));
  NoteDetected(arguments, *reader);
  KITH_ASSIGN_OR_RETURN(const placement::Plan plan,
                        PlaceGraph(*options, graph.users, graph.edges, graph.directed));
  if (arguments.Has("--out")) KITH_RETURN_IF_ERROR(WritePlacement(graph.users, *plan.planner, out));

  const placement::Metrics metrics = plan.planner->Measure();
  Report report = ReportRows(arguments, graph.counts, graph.rejections);
  report.data.insert(report.data.end(),
                     {{"policy", std::string(placement::PolicyName(options->policy))},
                      {"replication_overhead", metrics.replication_overhead},
                      {"master_imbalance", metrics.master_imbalance},
                      {"work_imbalance", metrics.work_imbalance},
                      {"mean_fanout", plan.mean_fanout},
                      {"moves_per_edge", plan.moves_per_edge},
                      {"seconds", plan.seconds}});
  if (to_stdout) report.text = "";
  return report;
}

}  // namespace

Command PlanCommand() {
  return {
      "plan", "Place a graph file on shards, with no cluster",
      Parameters{
          {"--shards N", Kind::kCount, "The number of shards", Arity::kRequired},
          {"--replicas K", Kind::kCount, "The fewest replicas a user has (0)"},
          {"--directed", Kind::kFlag, "Each row is `A follows B`, not a friendship"},
          {"--policy P", Kind::kText,
           "online (the default), paper, refined, metis, modularity, social-hash, hash or full"},
          {"--effort SECONDS", Kind::kReal, "About how long refined and social-hash search (10)"},
          {"--no-locality", Kind::kFlag, "Keep only the K replicas"},
          {"--seed N", Kind::kSerial, "Seeds placement (1)"},
          {"--master-cap X", Kind::kReal, "The fullest shard over the mean, in users (1.03)"},
          {"--work-cap X", Kind::kReal, "The same in local edges (1.10)"},
          {"--out FILE", Kind::kBytes, "Write `user TAB master TAB replicas` lines here"},
      } + GraphFileParameters(),
      Plan};
}

}  // namespace kith::command
