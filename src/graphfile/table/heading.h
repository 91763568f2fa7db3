// Tells the titles and the header of a table from its edges.
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "base/status.h"
#include "graphfile/table/sample.h"

namespace kith::graphfile {

struct Heading {
  size_t titles = 0;  // Rows before the header or, without one, before the edges.
  bool has_header = false;
  bool may_be_header = false;      // The first row is taken for an edge, but is an odd one.
  std::vector<std::string> names;  // The column names that the header gives.

  size_t rows() const { return titles + (has_header ? 1 : 0); }
};

// `rows` is not empty. `header` is what the user said, if anything. InvalidArgument, naming
// --header, if the first row could as well be names as an edge.
StatusOr<Heading> FindHeading(SampleRows rows, char separator, std::optional<bool> header);

}  // namespace kith::graphfile
