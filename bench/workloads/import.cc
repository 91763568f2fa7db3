#include "bench/workloads/import.h"

#include "bench/harness/measure.h"

namespace kith::bench {
namespace {

StatusOr<Figures> MeasureImport(const std::string& name, System& system, const Graph& graph) {
  const uint64_t edges = graph.edges.size();
  const double cpu_before = CpuSeconds(WithDescendants(system.Processes()));
  KITH_ASSIGN_OR_RETURN(const ImportTime time, system.TimeImport(graph));
  const Pids servers = WithDescendants(system.Processes());
  const double cpu_seconds = CpuSeconds(servers) - cpu_before;
  KITH_ASSIGN_OR_RETURN(const Footprint footprint, system.MeasureFootprint());
  const double loading = std::max(0.0, time.seconds - time.planning_seconds);
  Figures row = {{"name", name},
                 {"edges", edges},
                 {"seconds", time.seconds},
                 {"planning_seconds", time.planning_seconds},
                 {"loading_seconds", loading},
                 {"us_per_edge", 1e6 * Ratio(time.seconds, edges)},
                 {"loading_us_per_edge", 1e6 * Ratio(loading, edges)},
                 {"server_cpu_seconds", cpu_seconds},
                 {"edges_per_server_cpu_second", Ratio(edges, cpu_seconds)},
                 {"memory_mib", Mebibytes(MemoryBytes(servers))}};
  Append(row, footprint.ToFigures());
  return row;
}

}  // namespace

StatusOr<Report> CompareImports(const std::vector<std::string>& systems,
                                const SystemOptions& servers, const ImportOptions& options) {
  KITH_ASSIGN_OR_RETURN(const Graph original, MakeGraph(options.graph, options.seed));
  Report report{{{"users", uint64_t{original.users.size()}}},
                {{"systems", /*labels=*/2, {"seconds", "loading_us_per_edge", "memory_mib"}}}};
  Table& table = report.tables[0];
  for (const uint32_t scale : options.scales) {
    Graph graph = Enlarge(original, scale, options.seed);
    if (options.uuids) RenameToUuids(graph, options.seed);
    for (uint32_t round = 0; round < options.repeat; ++round) {
      KITH_RETURN_IF_ERROR(
          ForEachSystem(systems, servers, [&](const std::string& name, System& system) -> Status {
            KITH_ASSIGN_OR_RETURN(table.rows.emplace_back(), MeasureImport(name, system, graph));
            return OkStatus();
          }));
    }
  }
  KeepMedians(table, {"seconds"});
  return report;
}

}  // namespace kith::bench
