// Tables and charts as one web page, which needs no other file and runs no script.
#pragma once

#include <string>
#include <vector>

#include "report/chart.h"
#include "report/value.h"

namespace kith::report {

struct Section {
  std::string key;  // Its name in JSON, where the caller gives its rows there too.
  std::string title;
  std::string explanation;  // May be empty.
  List rows;                // Records with the same keys. There is at least one.
  std::vector<Chart> charts;
};

struct Page {
  std::string title;
  std::string error;                 // If not empty, it is shown first, in red.
  std::vector<std::string> summary;  // Paragraphs.
  std::vector<Section> sections;
  Style style = Style::kListing;
};

// All text is escaped.
std::string ToHtml(const Page& page);

}  // namespace kith::report
