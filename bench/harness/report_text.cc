#include <algorithm>
#include <cmath>

#include "base/ids.h"
#include "bench/harness/report.h"

namespace kith::bench {
namespace {

using Grid = std::vector<std::vector<std::string>>;

// The first column is set to the left, and the others to the right.
std::string Aligned(const Grid& grid) {
  std::vector<size_t> widths(grid.front().size());
  for (const auto& line : grid) {
    for (size_t i = 0; i < line.size(); ++i) widths[i] = std::max(widths[i], line[i].size());
  }
  std::string text;
  for (const auto& line : grid) {
    text += fmt::format("{:<{}}", line[0], widths[0]);
    for (size_t i = 1; i < line.size(); ++i) text += fmt::format("  {:>{}}", line[i], widths[i]);
    text += '\n';
  }
  return text;
}

// The longer side runs down the page.
std::string TableText(const std::vector<Figures>& rows) {
  const size_t keys = rows.front().size();
  const bool keys_down = keys > rows.size();
  Grid grid(keys_down ? keys : rows.size() + 1);
  for (size_t key = 0; key < keys; ++key) {
    grid[keys_down ? key : 0].push_back(rows.front()[key].first);
    for (size_t row = 0; row < rows.size(); ++row) {
      grid[keys_down ? key : row + 1].push_back(ToText(rows[row][key].second));
    }
  }
  return Aligned(grid);
}

}  // namespace

std::string ToText(const Figure& figure) {
  if (const auto* real = std::get_if<double>(&figure)) {
    if (!std::isfinite(*real)) return "-";
    return *real >= 100 ? fmt::format("{:.0f}", *real) : fmt::format("{:.3g}", *real);
  }
  if (const auto* text = std::get_if<std::string>(&figure)) return Printable(*text);
  return std::to_string(std::get<uint64_t>(figure));
}

std::string ToText(const Report& report) {
  std::string text = TableText({report.figures});
  for (const Table& table : report.tables) {
    if (!table.rows.empty()) text += fmt::format("\n{}:\n{}", table.name, TableText(table.rows));
  }
  return text;
}

}  // namespace kith::bench
