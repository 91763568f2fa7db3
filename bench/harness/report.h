// What a command found, and the three forms in which it is shown.
#pragma once

#include <cstdint>
#include <deque>
#include <map>
#include <string>
#include <utility>
#include <variant>
#include <vector>

#include "base/status.h"

namespace kith::bench {

// NaN stands for a figure that could not be measured.
using Figure = std::variant<std::string, uint64_t, double>;
using Figures = std::vector<std::pair<std::string, Figure>>;

inline void Append(Figures& figures, const Figures& more) {
  figures.insert(figures.end(), more.begin(), more.end());
}

struct Table {
  std::string name;
  // How many of the first figures tell one row from another.
  size_t labels = 1;
  // The keys that the HTML report draws.
  std::vector<std::string> charted;
  // All have the same keys.
  std::vector<Figures> rows;
};

struct Report {
  // The settings, and what holds for every row.
  Figures figures;
  std::deque<Table> tables;
  // Not OK if operations failed in a timed run. The figures stand, and count them.
  Status status;
};

// For people: rounded, with control characters escaped.
std::string ToText(const Figure& figure);

std::string ToText(const Report& report);
// One object on one line, with an array for each table.
std::string ToJson(const Report& report);
// A page with charts that loads nothing else.
std::string ToHtml(const Report& report, const std::string& title);

// The values in another program's JSON, as text, by their paths such as "/processes/0/pid".
StatusOr<std::map<std::string, std::string>> FlattenJson(const std::string& text);

}  // namespace kith::bench
