// What a benchmark found, and the three forms in which it is shown.
#pragma once

#include <cstdint>
#include <deque>
#include <string>
#include <vector>

#include "base/status.h"
#include "report/value.h"

namespace kith::bench {

using Figures = report::Record;

inline void Append(Figures& figures, const Figures& more) {
  figures.insert(figures.end(), more.begin(), more.end());
}

struct Table {
  std::string name;
  // How many of the first figures tell one row from another.
  size_t labels = 1;
  // The keys that the HTML report draws.
  std::vector<std::string> charted;
  // All rows have the same keys.
  std::vector<Figures> rows;
};

struct Report {
  // The settings, and what holds for every row.
  Figures figures;
  std::deque<Table> tables;
  // Not OK if operations failed in a timed run. The figures stand, and count them.
  Status status;
};

std::string ToText(const Report& report);
// One object on one line, with an array for each table.
std::string ToJson(const Report& report);
// A page with charts that loads nothing else.
std::string ToHtml(const Report& report, const std::string& title);

}  // namespace kith::bench
