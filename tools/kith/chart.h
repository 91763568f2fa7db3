// Draws charts as SVG, which can stand alone or go inside HTML.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

namespace kith::command {

struct Point {
  double x = 0;
  double y = 0;  // Not negative.
};

struct Series {
  std::string name;
  size_t colour = 0;  // The same number gives the same colour in every chart.
  std::vector<Point> points;
};

struct Chart {
  std::string name;  // Fit for a file.
  std::string title;
  std::string x_label;
  bool log_x = false;  // Then every x is positive.
  std::vector<Series> series;
};

// A line for each series or, if each has one point, a bar. There is at least one series, and none
// is empty. The y axis is logarithmic where the values span too much for a linear one.
std::string ToSvg(const Chart& chart);

// Any bytes as text that is safe in HTML and SVG, also inside quotes.
std::string EscapeMarkup(std::string_view text);

}  // namespace kith::command
