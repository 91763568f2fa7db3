// Draws charts as SVG, which can stand alone or go inside HTML.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "report/value.h"

namespace kith::report {

struct Point {
  double x = 0;
  double y = 0;  // Not negative. That of a bar may be NaN.
};

struct Series {
  std::string name;
  size_t colour = 0;  // The same number gives the same colour in every chart.
  std::vector<Point> points;
};

struct Chart {
  std::string name;  // Fit to be a file's name.
  std::string title;
  std::string x_label;
  bool log_x = false;  // If set, every x must be positive.
  std::vector<Series> series;
  Style style = Style::kListing;  // Decides how the number beside a bar is rounded.
};

// A line for each series or, if each has one point, a bar. There is at least one series, and none
// is empty. The y axis is logarithmic where the values span too much for a linear one.
std::string ToSvg(const Chart& chart);

// Any bytes as text that is safe in HTML and SVG, also inside quotes.
std::string EscapeMarkup(std::string_view text);

}  // namespace kith::report
