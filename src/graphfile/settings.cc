#include "graphfile/settings.h"

#include <utility>

#include "base/ids.h"
#include "graphfile/encoding.h"
#include "graphfile/text.h"

namespace kith::graphfile {
namespace {

Status ParseFormat(std::string_view text, Settings& settings) {
  const std::string name = Lower(text);
  if (IsOneOf(name, {"edges", "snap", "konect", "networkx", "csv", "tsv", "ldbc"})) {
    settings.format = Format::kTable;
    settings.konect = name == "konect";
    if (name == "tsv") settings.separator = '\t';
  } else if (name == "mtx") {
    settings.format = Format::kMatrixMarket;
  } else if (name == "metis") {
    settings.format = Format::kMetis;
  } else if (name == "jsonl") {
    settings.format = Format::kJsonLines;
  } else if (!IsOneOf(name, {"", "auto"})) {
    return InvalidArgument(
        "--format {} is not one of edges, snap, konect, networkx, csv, tsv, ldbc, mtx, metis and "
        "jsonl",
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
  settings.ignore_times = Lower(options.time_column) == "none";
  if (settings.ignore_times || options.time_column.empty()) return OkStatus();
  settings.time_column = Trim(options.time_column);
  if (!CanNameColumn(settings.time_column)) {
    return InvalidArgument("--time-column {} is not a name, a number from 1, or none",
                           Quote(options.time_column));
  }
  return OkStatus();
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
  const std::pair<std::string_view, bool> flags[] = {
      {"--separator", !options.separator.empty()},
      {options.header == true ? "--header" : "--no-header", options.header.has_value()},
      {"--columns", !options.columns.empty()},
      {"--time-column", !options.time_column.empty() && !no_times_anyway},
      {"--time-unit", !options.time_unit.empty()}};
  for (const auto& [flag, given] : flags) {
    if (!given) continue;
    return InvalidArgument("{} is for tables, not for {}; leave it out, or give --format edges",
                           flag, NameOf(format));
  }
  return OkStatus();
}

Status Validate(const ReaderOptions& options) { return ParseSettings(options).status(); }

}  // namespace kith::graphfile
