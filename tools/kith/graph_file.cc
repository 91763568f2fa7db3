#include "tools/kith/graph_file.h"

#include <algorithm>

#include "graphfile/ids.h"

namespace kith::command {

std::string GraphFileName(const Arguments& arguments) {
  const std::string& first = arguments.All("FILE").front();
  return first == "-" ? "standard input" : first;
}

Parameters GraphFileParameters() {
  return {
      {"FILE", Kind::kBytes,
       "Graph files or a folder of them, perhaps compressed; - for standard input",
       Arity::kOneOrMore},
      {"--format F", Kind::kText,
       "edges, snap, konect, networkx, csv, tsv, ldbc, adjlist, mtx, metis, jsonl"},
      {"--separator S", Kind::kText, "One character, or tab, space, comma, semicolon or pipe"},
      {"--header", Kind::kFlag, "The first row names the columns"},
      {"--no-header", Kind::kFlag, "The first row is an edge"},
      {"--columns A,B", Kind::kText, "The two users' columns, by name or by number from 1"},
      {"--time-column C", Kind::kText, "The time's column, by name or number; or none"},
      {"--time-unit U", Kind::kText, "s, ms, us, ns or excel; dmy or mdy for 01/02/2024"},
      {"--type-column C", Kind::kText,
       "The column of the edges' types, by name or number; or none"},
      {"--types A,B=TYPE", Kind::kText, "The values of that column to take, and as which types"},
      {"--literal-ids", Kind::kFlag, "Take NULL, NaN and 1.29403E+18 for ids like any other"},
      {"--encoding E", Kind::kText, "utf-8, utf-16le, windows-1252 or another that iconv knows"}};
}

StatusOr<std::unique_ptr<graphfile::Reader>> OpenGraphFile(const Arguments& arguments) {
  if (arguments.Has("--header") && arguments.Has("--no-header")) {
    return UsageError("--header and --no-header exclude each other");
  }
  graphfile::ReaderOptions options{.format = arguments.Text("--format"),
                                   .separator = arguments.Text("--separator"),
                                   .columns = arguments.Text("--columns"),
                                   .time_column = arguments.Text("--time-column"),
                                   .time_unit = arguments.Text("--time-unit"),
                                   .encoding = arguments.Text("--encoding"),
                                   .default_type = arguments.Text("--type"),
                                   .type_column = arguments.Text("--type-column"),
                                   .types = arguments.Text("--types"),
                                   .literal_ids = arguments.Has("--literal-ids")};
  if (arguments.Has("--header") || arguments.Has("--no-header")) {
    options.header = arguments.Has("--header");
  }
  KITH_RETURN_IF_ERROR(AsUsageError(graphfile::Validate(options)));
  return graphfile::Reader::OpenAll(arguments.All("FILE"), options);
}

FileNotes::FileNotes(const Arguments& arguments, std::unique_ptr<graphfile::Reader> reader,
                     std::span<const std::string> users)
    : is_json_(arguments.Has("--json")),
      reader_(std::move(reader)),
      warnings_(reader_->Warnings()) {
  if (auto split = graphfile::WarnOfSplitUsers(users)) warnings_.push_back(*std::move(split));
  Note(fmt::format("{}: {}", GraphFileName(arguments), reader_->Description()));
  for (const std::string& warning : warnings_) Note("warning: " + warning);
}

Report FileNotes::ReportRows(const graphfile::Counts& counts,
                             const graphfile::Rejections& rejections) const {
  Report report{{{"rows", counts.rows},
                 {"users", counts.users},
                 {"edges", counts.edges},
                 {"duplicates", counts.duplicates},
                 {"self_loops", counts.self_loops},
                 {"rejected", counts.rejected}}};
  if (counts.skipped > 0) report.data.emplace_back("skipped", counts.skipped);
  if (counts.other_records > 0) report.data.emplace_back("other_records", counts.other_records);
  if (is_json_ && !warnings_.empty()) report.data.emplace_back("warnings", ListOf(warnings_));
  if (counts.rejected == 0) return report;

  std::vector<graphfile::Rejection> listed = rejections.listed();
  std::ranges::stable_sort(listed, {}, &graphfile::Rejection::line);
  for (const auto& [line, reason] : listed)
    Note(fmt::format("{}: {}", reader_->Locate(line), reason));
  List causes;
  for (const auto& [first, rows, pattern] : rejections.causes()) {
    const std::string place = reader_->Locate(first.line);
    causes.emplace_back(Record{{"rows", rows}, {"first", place}, {"reason", first.reason}});
    if (counts.rejected == 1) continue;
    Note(fmt::format("{} row{} like {}: {}", rows, rows > 1 ? "s" : "", place, first.reason));
  }
  if (is_json_) report.data.emplace_back("rejected_by_cause", std::move(causes));
  report.status = InvalidArgument(
      "rejected {} of {} rows{}", counts.rejected, counts.rows,
      listed.size() < counts.rejected ? fmt::format(", {} listed", listed.size()) : "");
  return report;
}

}  // namespace kith::command
