#include "tools/kith/graph_file.h"

#include <algorithm>

namespace kith::command {

std::string GraphFileName(const Arguments& arguments) {
  return arguments.Text("FILE") == "-" ? "standard input" : arguments.Text("FILE");
}

Parameters GraphFileParameters() {
  return {
      {"FILE", Kind::kBytes, "A graph file, perhaps compressed; - for standard input",
       Arity::kRequired},
      {"--format F", Kind::kText,
       "edges, snap, konect, networkx, csv, tsv, ldbc, mtx, metis, jsonl"},
      {"--separator S", Kind::kText, "One character, or tab, space, comma, semicolon or pipe"},
      {"--header", Kind::kFlag, "The first row names the columns"},
      {"--no-header", Kind::kFlag, "The first row is an edge"},
      {"--columns A,B", Kind::kText, "The two users' columns, by name or by number from 1"},
      {"--time-column C", Kind::kText, "The time's column, by name or number; or none"},
      {"--time-unit U", Kind::kText, "s, ms, us, ns or excel; dmy or mdy for 01/02/2024"},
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
                                   .encoding = arguments.Text("--encoding")};
  if (arguments.Has("--header") || arguments.Has("--no-header")) {
    options.header = arguments.Has("--header");
  }
  KITH_RETURN_IF_ERROR(AsUsageError(graphfile::Validate(options)));
  return graphfile::Reader::Open(arguments.Text("FILE"), options);
}

void NoteDetected(const Arguments& arguments, const graphfile::Reader& reader) {
  Note(fmt::format("{}: {}", GraphFileName(arguments), reader.Description()));
}

Report ReportRows(const Arguments& arguments, const graphfile::Counts& counts,
                  std::vector<graphfile::Rejection> rejections) {
  Report report{{{"rows", counts.rows},
                 {"users", counts.users},
                 {"edges", counts.edges},
                 {"duplicates", counts.duplicates},
                 {"self_loops", counts.self_loops},
                 {"rejected", counts.rejected}}};
  if (counts.other_records > 0) report.data.emplace_back("other_records", counts.other_records);
  if (counts.rejected == 0) return report;

  std::ranges::sort(rejections, {}, &graphfile::Rejection::line);
  for (const auto& [line, reason] : rejections) {
    Note(fmt::format("{}: line {}: {}", GraphFileName(arguments), line, reason));
  }
  report.status = InvalidArgument(
      "rejected {} of {} rows{}", counts.rejected, counts.rows,
      rejections.size() < counts.rejected ? fmt::format(", {} listed", rejections.size()) : "");
  return report;
}

}  // namespace kith::command
