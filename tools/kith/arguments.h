// What a command takes, and what it was given.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "base/status.h"

namespace kith::command {

enum class Kind {
  kFlag,
  kBytes,    // Anything: a path, a field's value.
  kText,     // UTF-8.
  kUser,     // A user id.
  kCount,    // A whole number that fits 32 bits.
  kSerial,   // A whole number that fits 64 bits.
  kInteger,  // With a sign.
  kReal,
  kSeconds,  // Above 0. Read it with Integer, as milliseconds.
  kTime,     // Milliseconds since 1970, or a date. Read it with Integer.
  kEndTime,  // As kTime, but a day stands for its last millisecond.
  kSize,     // Bytes, perhaps with K, M or G. Read it with Serial.
};

enum class Arity { kOptional, kRequired, kAny, kOneOrMore };

struct Parameter {
  // "USER" for a positional argument; "--limit N" for an option, which is then called "--limit".
  std::string usage;
  Kind kind = Kind::kFlag;
  std::string help;
  Arity arity = Arity::kOptional;

  std::string name() const { return usage.substr(0, usage.find(' ')); }
};

using Parameters = std::vector<Parameter>;

Parameters operator+(Parameters first, const Parameters& second);

// Values are checked as they are set, so reading one as its kind cannot fail.
class Arguments {
 public:
  // An error that names the parameter if a value is not of its kind.
  Status Set(const Parameter& parameter, const std::vector<std::string>& values);

  bool Has(std::string_view name) const { return values_.contains(name); }
  const std::vector<std::string>& All(std::string_view name) const;
  std::string Text(std::string_view name, std::string_view fallback = "") const;
  uint32_t Count(std::string_view name, uint32_t fallback = 0) const;
  uint64_t Serial(std::string_view name, uint64_t fallback = 0) const;
  int64_t Integer(std::string_view name, int64_t fallback = 0) const;
  double Real(std::string_view name, double fallback = 0) const;
  // The values of an option that takes names separated by commas.
  std::vector<std::string> Names(std::string_view name) const;

 private:
  std::map<std::string, std::vector<std::string>, std::less<>> values_;
};

// The same error, marked as the fault of the command line: exit status 2. OK stays OK.
Status AsUsageError(Status status);
bool IsUsageError(const Status& status);

template <typename... Args>
Status UsageError(fmt::format_string<Args...> format, Args&&... args) {
  return AsUsageError(InvalidArgument(format, std::forward<Args>(args)...));
}

}  // namespace kith::command
