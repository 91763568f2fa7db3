// `kith export`.
#include <unistd.h>

#include "ops/export/export.h"
#include "tools/kith/command.h"
#include "tools/kith/connection.h"
#include "tools/kith/files.h"
#include "tools/kith/progress.h"

namespace kith::command {
namespace {

StatusOr<Report> Export(const Arguments& arguments) {
  const std::string format = arguments.Text("--format", arguments.Has("--type") ? "tsv" : "jsonl");
  if (format != "tsv" && format != "jsonl") return UsageError("--format must be tsv or jsonl");
  if (format == "tsv" && !arguments.Has("--type")) return UsageError("--format tsv needs --type");

  KITH_ASSIGN_OR_RETURN(const Connection connection, Connection::Open(arguments));
  std::optional<std::string> type;
  if (arguments.Has("--type")) type = arguments.Text("--type");
  std::optional<std::string> user;
  if (arguments.Has("--user")) user = arguments.Text("--user");
  KITH_ASSIGN_OR_RETURN(const ops::ExportScope scope, ops::ChooseExport(connection, type, user));

  Output out;
  KITH_RETURN_IF_ERROR(out.Open(arguments.Text("--out", "-")));
  using ops::ExportFormat;
  ExportFormat chosen = format == "tsv" ? ExportFormat::kTsv : ExportFormat::kJsonLines;
  if (!out.is_file() && arguments.Has("--json")) chosen = ExportFormat::kJsonObject;
  // A progress bar would garble an export that goes to the same terminal.
  ops::Observer silent;
  ops::Observer& observer = out.is_file() || isatty(STDOUT_FILENO) == 0 ? Terminal() : silent;
  KITH_ASSIGN_OR_RETURN(
      const ops::ExportSummary summary,
      ops::Export(connection, observer, scope, chosen, std::bind_front(&Output::Write, &out)));
  KITH_RETURN_IF_ERROR(out.Finish());

  Report report;
  if (out.is_file()) {
    report.data = {{"users", summary.users},
                   {"objects", summary.objects},
                   {"associations", summary.associations}};
  }
  if (summary.left_out > 0) {
    report.status = FailedPrecondition(
        "left out {} associations of objects, which TSV cannot name; use --format jsonl",
        summary.left_out);
  }
  return report;
}

}  // namespace

Command ExportCommand() {
  return {"export",
          "Write one type's edges as TSV, or everything as JSON Lines",
          {{"--type TYPE", Kind::kText, "Only this association type"},
           {"--user USER", Kind::kUser, "Only this user's data, which needs only the read right"},
           {"--format F", Kind::kText, "tsv (with --type) or jsonl (without)"},
           {"--out FILE", Kind::kBytes, "Where to write (standard output)"}},
          Export};
}

}  // namespace kith::command
