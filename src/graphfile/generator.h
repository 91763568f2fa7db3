// Makes graphs that resemble social networks, for demonstrations, tests and benchmarks.
#pragma once

#include <cstdint>

#include "base/status.h"
#include "graphfile/edge_list.h"

namespace kith::graphfile {

struct GeneratorOptions {
  uint32_t users = 10'000;
  // Friends of the mean user or, if directed, users that it follows.
  double mean_degree = 20;
  // The share of edges that leave their community, from 0 to 1.
  double mixing = 0.1;
  bool directed = false;
  uint64_t seed = 1;
};

// A graph of communities of varied sizes, with heavy-tailed degrees, in time linear in its size.
// The users are "0", "1" and so on, each at the index of that number, which says nothing about its
// community. Edges are in random order and have no times. The same options give the same graph.
// InvalidArgument, naming the cause, for options that no graph meets.
StatusOr<EdgeList> Generate(const GeneratorOptions& options);

}  // namespace kith::graphfile
