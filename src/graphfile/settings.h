// ReaderOptions, checked and parsed.
#pragma once

#include <array>
#include <map>
#include <optional>
#include <string>

#include "base/status.h"
#include "graphfile/reader.h"
#include "graphfile/times.h"

namespace kith::graphfile {

// As a separator: any run of spaces and tabs.
inline constexpr char kBlanks = ' ';

// What is empty is to be detected. Columns are names, or numbers from 1.
struct Settings {
  std::optional<Format> format;
  bool konect = false;
  std::optional<char> separator;
  std::optional<bool> header;
  std::optional<std::array<std::string, 2>> user_columns;
  std::string time_column;
  bool ignore_times = false;
  std::optional<TimeUnit> time_unit;
  DateOrder date_order = DateOrder::kUnknown;
  std::string default_type;
  std::string type_column;
  bool ignore_types = false;
  // From a value in lower case to its type, or to nothing if --types names none.
  std::map<std::string, std::string> types;
  bool literal_ids = false;
};

// InvalidArgument, naming the flag, for a value that suits no file.
StatusOr<Settings> ParseSettings(const ReaderOptions& options);

// InvalidArgument, naming the flag, if an option is set that the format has no use for.
Status CheckOptionsSuit(Format format, const ReaderOptions& options);

}  // namespace kith::graphfile
