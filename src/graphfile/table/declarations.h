// What the comments above an edge list say of it.
#pragma once

#include <cstdint>
#include <optional>

#include "graphfile/bytes/line_reader.h"

namespace kith::graphfile {

struct Declarations {
  bool konect = false;  // The first line is like `% sym unweighted`.
  bool symmetric = false;
  bool bipartite = false;
  bool has_removals = false;     // A weight of -1 removes an edge.
  std::optional<uint64_t> rows;  // KONECT's second line, or SNAP's `# Nodes: 7 Edges: 9`.
};

Declarations ReadDeclarations(const Sample& sample);

}  // namespace kith::graphfile
