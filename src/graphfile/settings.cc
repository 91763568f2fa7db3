#include "graphfile/settings.h"

#include <utility>

#include <absl/strings/str_split.h>

#include "base/ids.h"
#include "graphfile/bytes/encoding.h"
#include "graphfile/text.h"

namespace kith::graphfile {
namespace {

Status ParseFormat(std::string_view text, Settings& settings) {
  const std::string name = Lower(text);
  if (IsOneOf(name, {"edges", "snap", "konect", "networkx", "csv", "tsv", "ldbc"})) {
    settings.format = Format::kTable;
    settings.konect = name == "konect";
    if (name == "tsv") settings.separator = '\t';
  } else if (name == "adjlist") {
    settings.format = Format::kAdjacencyList;
  } else if (name == "mtx") {
    settings.format = Format::kMatrixMarket;
  } else if (name == "metis") {
    settings.format = Format::kMetis;
  } else if (name == "jsonl") {
    settings.format = Format::kJsonLines;
  } else if (!IsOneOf(name, {"", "auto"})) {
    return InvalidArgument(
        "--format {} is not one of edges, snap, konect, networkx, csv, tsv, ldbc, adjlist, mtx, "
        "metis and jsonl",
        Quote(text));
  }
  return OkStatus();
}

Status ParseSeparator(std::string_view text, Settings& settings) {
  constexpr std::pair<std::string_view, char> kNames[] = {{"tab", '\t'},      {"\\t", '\t'},
                                                          {"space", kBlanks}, {"comma", ','},
                                                          {"semicolon", ';'}, {"pipe", '|'}};
  if (text.empty()) return OkStatus();
  for (const auto& [name, separator] : kNames) {
    if (Lower(text) != name) continue;
    settings.separator = separator;
    return OkStatus();
  }
  if (text.size() != 1 || !IsAscii(text[0]) || Contains("\"\r\n", text)) {
    return InvalidArgument(
        "--separator {} is not tab, space, comma, semicolon, pipe or one ASCII character other "
        "than a quote",
        Quote(text));
  }
  settings.separator = text[0];
  return OkStatus();
}

bool CanNameColumn(std::string_view text) {
  return !text.empty() && ParseInteger<int64_t>(text).value_or(1) > 0;
}

Status ParseColumnOrNone(std::string_view flag, std::string_view text, std::string& column,
                         bool& is_none) {
  is_none = Lower(text) == "none";
  if (is_none || text.empty()) return OkStatus();
  column = Trim(text);
  if (CanNameColumn(column)) return OkStatus();
  return InvalidArgument("{} {} is not a name, a number from 1, or none", flag, Quote(text));
}

Status ParseTypes(const std::string& text, Settings& settings) {
  if (text.empty()) return OkStatus();
  const std::vector<std::string> entries = absl::StrSplit(text, ',');
  for (const std::string_view entry : entries) {
    const size_t equals = entry.find('=');
    const std::string_view value = Trim(entry.substr(0, equals));
    const std::string_view type = equals == entry.npos ? "" : Trim(entry.substr(equals + 1));
    if (value.empty() || (equals != entry.npos && !ValidateName("type", type).ok()) ||
        !settings.types.emplace(Lower(value), type).second) {
      return InvalidArgument(
          "--types {} is not a list of different values, each VALUE or VALUE=TYPE", Quote(text));
    }
  }
  return OkStatus();
}

Status ParseColumns(const ReaderOptions& options, Settings& settings) {
  if (const std::string_view text = options.columns; !text.empty()) {
    const size_t comma = text.find(',');
    const std::string_view from = Trim(text.substr(0, comma));
    const std::string_view to = comma == std::string_view::npos ? "" : Trim(text.substr(comma + 1));
    if (!CanNameColumn(from) || !CanNameColumn(to) || Contains(to, ",") ||
        (IsDigits(from) && from == to)) {
      return InvalidArgument("--columns {} is not two names or numbers from 1, such as 1,2",
                             Quote(text));
    }
    settings.user_columns = {std::string(from), std::string(to)};
  }
  KITH_RETURN_IF_ERROR(ParseColumnOrNone("--time-column", options.time_column, settings.time_column,
                                         settings.ignore_times));
  return ParseColumnOrNone("--type-column", options.type_column, settings.type_column,
                           settings.ignore_types);
}

Status ParseTimeUnit(std::string_view text, Settings& settings) {
  constexpr std::pair<std::string_view, TimeUnit> kUnits[] = {
      {"s", TimeUnit::kSeconds},
      {"ms", TimeUnit::kMillis},
      {"us", TimeUnit::kMicros},
      {"ns", TimeUnit::kNanos},
      {"excel", TimeUnit::kSpreadsheetDays}};
  const std::string name = Lower(text);
  for (const auto& [symbol, unit] : kUnits) {
    if (name == symbol || name == NameOf(unit)) settings.time_unit = unit;
  }
  if (name == "dmy") settings.date_order = DateOrder::kDayFirst;
  if (name == "mdy") settings.date_order = DateOrder::kMonthFirst;
  if (name.empty() || settings.time_unit || settings.date_order != DateOrder::kUnknown) {
    return OkStatus();
  }
  return InvalidArgument("--time-unit {} is not one of s, ms, us, ns, excel, dmy and mdy",
                         Quote(text));
}

}  // namespace

StatusOr<Settings> ParseSettings(const ReaderOptions& options) {
  Settings settings;
  settings.header = options.header;
  settings.default_type = options.default_type;
  settings.literal_ids = options.literal_ids;
  KITH_RETURN_IF_ERROR(ParseTypes(options.types, settings));
  KITH_RETURN_IF_ERROR(ParseFormat(options.format, settings));
  KITH_RETURN_IF_ERROR(ParseSeparator(options.separator, settings));
  KITH_RETURN_IF_ERROR(ParseColumns(options, settings));
  KITH_RETURN_IF_ERROR(ParseTimeUnit(options.time_unit, settings));
  if (!options.encoding.empty() && !IsKnownEncoding(options.encoding)) {
    return InvalidArgument("--encoding {} is not known; `iconv -l` lists those that are",
                           Quote(options.encoding));
  }
  if (settings.format) KITH_RETURN_IF_ERROR(CheckOptionsSuit(*settings.format, options));
  return settings;
}

Status CheckOptionsSuit(Format format, const ReaderOptions& options) {
  if (format == Format::kTable) return OkStatus();
  const bool no_times_anyway = format != Format::kJsonLines && Lower(options.time_column) == "none";
  const bool has_cells = format == Format::kAdjacencyList;
  const std::pair<std::string_view, bool> flags[] = {
      {"--separator", !options.separator.empty() && !has_cells},
      {options.header == true ? "--header" : "--no-header", options.header && !has_cells},
      {"--type-column", !options.type_column.empty()},
      {"--types", !options.types.empty()},
      {"--columns", !options.columns.empty()},
      {"--time-column", !options.time_column.empty() && !no_times_anyway},
      {"--time-unit", !options.time_unit.empty() && format != Format::kJsonLines}};
  for (const auto& [flag, given] : flags) {
    if (!given) continue;
    return InvalidArgument("{} is for tables, not for {}; leave it out", flag, NameOf(format));
  }
  return OkStatus();
}

Status Validate(const ReaderOptions& options) { return ParseSettings(options).status(); }

}  // namespace kith::graphfile
