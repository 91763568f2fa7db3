// `kith generate`: writes a graph of communities.
#include "graphfile/generator.h"
#include "tools/kith/command.h"
#include "tools/kith/files.h"

namespace kith::command {
namespace {

StatusOr<Report> Generate(const Arguments& arguments) {
  graphfile::GeneratorOptions options;
  options.users = arguments.Count("--users", options.users);
  options.mean_degree = arguments.Real("--degree", options.mean_degree);
  options.mixing = arguments.Real("--mixing", options.mixing);
  options.directed = arguments.Has("--directed");
  options.seed = arguments.Serial("--seed", options.seed);
  Output out;
  KITH_RETURN_IF_ERROR(out.Open(arguments.Text("--out", "-")));
  if (!out.is_file() && arguments.Has("--json")) {
    return UsageError("--json needs --out to name a file");
  }

  const StatusOr<graphfile::EdgeList> graph = graphfile::Generate(options);
  KITH_RETURN_IF_ERROR(AsUsageError(graph.status()));
  std::vector<bool> named(graph->users.size());
  for (const auto& [from, to] : graph->edges) {
    named[from] = named[to] = true;
    KITH_RETURN_IF_ERROR(out.Write(fmt::format("{}\t{}\n", graph->users[from], graph->users[to])));
  }
  // A self-loop is how an edge list names a user without edges.
  for (size_t user = 0; user < named.size(); ++user) {
    if (!named[user])
      KITH_RETURN_IF_ERROR(out.Write(fmt::format("{0}\t{0}\n", graph->users[user])));
  }
  KITH_RETURN_IF_ERROR(out.Finish());
  if (!out.is_file()) return Report{};
  return Report{{{"users", graph->users.size()}, {"edges", graph->edges.size()}}};
}

}  // namespace

Command GenerateCommand() {
  return {"generate",
          "Write an edge list that resembles a social network",
          {{"--users N", Kind::kCount, "The number of users (10000)"},
           {"--degree D", Kind::kReal, "The mean user's friends, or those it follows (20)"},
           {"--mixing X", Kind::kReal, "The share of edges between communities (0.1)"},
           {"--directed", Kind::kFlag, "Follows, not friendships"},
           {"--seed N", Kind::kSerial, "The same seed gives the same graph (1)"},
           {"--out FILE", Kind::kBytes, "Where to write (standard output)"}},
          Generate};
}

}  // namespace kith::command
