#include "bench/harness/medians.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>

#include "report/json.h"

namespace kith::bench {
namespace {

template <typename Number>
void AddMedian(const std::vector<Figures>& runs, size_t column, bool with_range, Figures& row) {
  const auto& [key, first] = runs.front()[column];
  std::vector<Number> values;
  for (const Figures& run : runs) {
    const Number value = std::get<Number>(run[column].second.data);
    if (!std::isnan(value)) values.push_back(value);
  }
  if (values.empty()) values.push_back(std::get<Number>(first.data));
  std::ranges::sort(values);
  const Number median = std::midpoint(values[(values.size() - 1) / 2], values[values.size() / 2]);
  row.emplace_back(key, key == "errors" ? std::reduce(values.begin(), values.end()) : median);
  if (with_range) Append(row, {{key + "_min", values.front()}, {key + "_max", values.back()}});
}

}  // namespace

Figures MedianOf(const std::vector<Figures>& runs, const std::vector<std::string>& ranged) {
  Figures row;
  for (size_t column = 0; column < runs.front().size(); ++column) {
    const auto& [key, first] = runs.front()[column];
    const bool with_range = std::ranges::count(ranged, key) > 0;
    if (std::holds_alternative<double>(first.data)) {
      AddMedian<double>(runs, column, with_range, row);
    } else if (std::holds_alternative<uint64_t>(first.data)) {
      AddMedian<uint64_t>(runs, column, with_range, row);
    } else {
      row.emplace_back(key, first);
    }
  }
  return row;
}

void KeepMedians(Table& table, const std::vector<std::string>& ranged) {
  std::map<std::string, size_t> places;
  std::vector<std::vector<Figures>> groups;
  for (Figures& row : table.rows) {
    const std::string labels = report::ToJson(Figures(row.begin(), row.begin() + table.labels));
    const auto [place, is_new] = places.emplace(labels, groups.size());
    if (is_new) groups.emplace_back();
    groups[place->second].push_back(std::move(row));
  }
  table.rows.clear();
  for (const std::vector<Figures>& runs : groups) table.rows.push_back(MedianOf(runs, ranged));
}

}  // namespace kith::bench
