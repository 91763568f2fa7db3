// What database clients and notebooks print below a result.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

namespace kith::graphfile {

struct Footer {
  std::optional<uint64_t> rows;  // How many rows it says are above it.
  bool is_excerpt = false;       // It says that only some are shown.
};

// Reads lines such as `(30 rows)`, `30 rows in set (0.01 sec)` and `Time: 0.4 ms`.
std::optional<Footer> ParseFooter(std::string_view line);

}  // namespace kith::graphfile
