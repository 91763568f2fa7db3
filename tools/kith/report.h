// What a command prints: the same facts as text for people or as JSON for scripts.
#pragma once

#include <concepts>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <variant>
#include <vector>

#include "base/status.h"

namespace kith::command {

struct Value;
using List = std::vector<Value>;
using Record = std::vector<std::pair<std::string, Value>>;

// A number in JSON, and a date in text.
struct Time {
  int64_t millis = 0;
};

// A piece of JSON. Strings may hold any bytes.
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

struct Report {
  // Empty if the command has written to standard output itself.
  Record data;
  // For people; Properties(data) if not set.
  std::optional<std::string> text;
  // If not OK, the command fails after it has printed the report.
  Status status;
  // For people: follows the text, on standard error.
  std::string footnote;
};

// One line, without its newline. A string that is not UTF-8 becomes {"base64": "..."}.
std::string ToJson(const Record& record);

// The rest make users' text printable.

std::string ToText(const Value& value);

// A line for each key, or for each of `keys`.
std::string Properties(const Record& record, const std::vector<std::string_view>& keys = {});

// A heading, and a line for each record of `rows`. Nothing if there are none.
std::string Table(const List& rows, const std::vector<std::string_view>& columns);

// Writes a line to standard error.
void Note(std::string_view text);

}  // namespace kith::command
