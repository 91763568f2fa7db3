// The time to load a graph into an empty system.
#pragma once

#include "bench/systems/systems.h"

namespace kith::bench {

struct ImportOptions {
  GraphSource graph;
  // There is a run for each of these numbers of copies of the graph: see Enlarge.
  std::vector<uint32_t> scales = {1};
  uint64_t seed = 1;
};

StatusOr<Report> CompareImports(const std::vector<std::string>& systems,
                                const SystemOptions& servers, const ImportOptions& options);

}  // namespace kith::bench
