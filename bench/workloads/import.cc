#include "bench/workloads/import.h"

#include "bench/harness/measure.h"

namespace kith::bench {

StatusOr<Report> CompareImports(const std::vector<std::string>& systems,
                                const SystemOptions& servers, const ImportOptions& options) {
  KITH_ASSIGN_OR_RETURN(const Graph original, MakeGraph(options.graph, options.seed));
  Report report{{{"users", uint64_t{original.users.size()}}},
                {{"systems", /*labels=*/2, {"seconds", "loading_us_per_edge", "memory_mib"}}}};
  for (const uint32_t scale : options.scales) {
    const Graph graph = Enlarge(original, scale, options.seed);
    const uint64_t edges = graph.edges.size();
    KITH_RETURN_IF_ERROR(
        ForEachSystem(systems, servers, [&](const std::string& name, System& system) -> Status {
          KITH_ASSIGN_OR_RETURN(const ImportTime time, system.TimeImport(graph));
          KITH_ASSIGN_OR_RETURN(const Footprint footprint, system.MeasureFootprint());
          const double loading = std::max(0.0, time.seconds - time.planning_seconds);
          Figures& row = report.tables[0].rows.emplace_back(
              Figures{{"name", name},
                      {"edges", edges},
                      {"seconds", time.seconds},
                      {"planning_seconds", time.planning_seconds},
                      {"loading_seconds", loading},
                      {"us_per_edge", 1e6 * Ratio(time.seconds, edges)},
                      {"loading_us_per_edge", 1e6 * Ratio(loading, edges)},
                      {"memory_mib", Mebibytes(MemoryBytes(WithDescendants(system.Processes())))}});
          Append(row, footprint.ToFigures());
          return OkStatus();
        }));
  }
  return report;
}

}  // namespace kith::bench
