// The time to load a graph into an empty system.
#pragma once

#include "bench/harness/medians.h"
#include "bench/systems/systems.h"

namespace kith::bench {

struct ImportOptions {
  GraphSource graph;
  // There is a run for each of these numbers of copies of the graph: see Enlarge.
  std::vector<uint32_t> scales = {1};
  bool uuids = false;  // See RenameToUuids.
  uint64_t seed = 1;
  uint32_t repeat = kDefaultRepeats;  // Each run has new servers.
};

StatusOr<Report> CompareImports(const std::vector<std::string>& systems,
                                const SystemOptions& servers, const ImportOptions& options);

}  // namespace kith::bench
