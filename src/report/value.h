// The facts that a program reports, in a form that can be shown as text, JSON or a web page.
#pragma once

#include <concepts>
#include <cstdint>
#include <string>
#include <utility>
#include <variant>
#include <vector>

namespace kith::report {

struct Value;
using List = std::vector<Value>;
using Record = std::vector<std::pair<std::string, Value>>;

// A number in JSON, and a date in text.
struct Time {
  int64_t millis = 0;
};

// A piece of JSON. Strings may hold any bytes. NaN stands for a figure that was not measured.
struct Value {
  // NOLINTBEGIN(google-explicit-constructor): records are written as literals.
  Value(bool flag) : data(flag) {}
  template <std::signed_integral Integer>
  Value(Integer number) : data(int64_t{number}) {}
  template <std::unsigned_integral Integer>
  Value(Integer number) : data(uint64_t{number}) {}
  Value(double number) : data(number) {}
  Value(const char* text) : data(std::string(text)) {}
  Value(std::string text) : data(std::move(text)) {}
  Value(Time time) : data(time) {}
  Value(List list) : data(std::move(list)) {}
  Value(Record record) : data(std::move(record)) {}
  // NOLINTEND(google-explicit-constructor)

  std::variant<bool, int64_t, uint64_t, double, std::string, Time, List, Record> data;
};

template <typename Range>
List ListOf(const Range& range) {
  return List(range.begin(), range.end());
}

// How values and tables are set out for people.
enum class Style {
  // Fractions have three decimals. A table has a line for each record, under headings in words.
  kListing,
  // For comparing measurements. Fractions have three significant digits, keys are shown as they
  // are in JSON, and the longer side of a table runs down the page.
  kMeasurements,
};

}  // namespace kith::report
