// Values as plain text for people. Users' text is made printable throughout.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "report/value.h"

namespace kith::report {

std::string ToText(const Value& value, Style style = Style::kListing);

// A line for each key, or for each of `keys`.
std::string Properties(const Record& record, const std::vector<std::string_view>& keys = {});

// A heading, and a line for each record of `rows`. Nothing if there are none.
std::string Table(const List& rows, const std::vector<std::string_view>& columns);

// In the functions below, `rows` holds at least one record, and all have the same keys.

std::vector<std::string_view> KeysOf(const List& rows);

// A table in Style::kMeasurements.
std::string MeasurementTable(const List& rows);

// The cells of a table, line by line.
struct Grid {
  std::vector<std::vector<std::string>> lines;
  // Whether the keys are the first cell of each line, and not the first line.
  bool keys_down = false;
};

Grid GridOf(const List& rows, Style style);

}  // namespace kith::report
