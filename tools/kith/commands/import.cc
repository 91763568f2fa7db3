// `kith import`.
#include "ops/import/import.h"
#include "tools/kith/command.h"
#include "tools/kith/connection.h"
#include "tools/kith/graph_file.h"
#include "tools/kith/progress.h"

namespace kith::command {
namespace {

StatusOr<ops::LoadChoices> LoadChoicesOf(const Arguments& arguments) {
  ops::LoadChoices choices{.effort = arguments.Real("--effort", ops::kImportEffort)};
  KITH_RETURN_IF_ERROR(placement::ValidateEffort(choices.effort));
  if (arguments.Has("--policy")) {
    KITH_ASSIGN_OR_RETURN(choices.policy, placement::ParsePolicy(arguments.Text("--policy")));
  }
  return choices;
}

StatusOr<Record> WriteSet(const Connection& connection, ops::ImportSet& set,
                          const ops::LoadChoices& choices) {
  const StatusOr<ops::ImportSummary> summary =
      ops::WriteImport(connection, Terminal(), set, choices);
  if (const Status& status = summary.status(); !status.ok()) {
    if (ops::IsUnsuitablePolicy(status)) return UsageError("--policy {}", MessageOf(status));
    return Status(status.code(),
                  fmt::format("{}; it is safe to run the import again", MessageOf(status)));
  }
  Record counts = {{"planned", summary->load.has_value()}};
  if (summary->load) {
    counts.emplace_back("policy", std::string(placement::PolicyName(summary->load->policy)));
    counts.emplace_back("replication_overhead", summary->load->replication_overhead);
  }
  counts.emplace_back("edges_added", summary->edges_added);
  if (set.numbered_objects.size() + set.other_objects.size() > 0) {
    counts.emplace_back("objects_added", summary->objects_added);
  }
  return counts;
}

StatusOr<Report> Import(const Arguments& arguments) {
  const StatusOr<ops::LoadChoices> choices = LoadChoicesOf(arguments);
  KITH_RETURN_IF_ERROR(AsUsageError(choices.status()));
  KITH_ASSIGN_OR_RETURN(const Connection connection, Connection::Open(arguments));
  KITH_ASSIGN_OR_RETURN(auto reader, OpenGraphFile(arguments));
  const ops::ReadOptions options{.default_type = arguments.Text("--type"),
                                 .dry_run = arguments.Has("--dry-run"),
                                 .has_address = HasAddress(arguments)};
  if (options.default_type.empty() && !reader->names_types()) {
    return UsageError("--type is required: say what the edges are, such as friend or follows");
  }
  KITH_ASSIGN_OR_RETURN(ops::ImportSet set,
                        ops::ReadImport(connection, Terminal(), *reader, options));
  const FileNotes notes(arguments, std::move(reader), set.users);

  Record outcome = {{"dry_run", true}};
  if (!options.dry_run) {
    KITH_ASSIGN_OR_RETURN(outcome, WriteSet(connection, set, *choices));
  }
  Report report = notes.ReportRows(set.counts, set.rejections);
  report.data.insert(report.data.end(), outcome.begin(), outcome.end());
  return report;
}

}  // namespace

Command ImportCommand() {
  return {
      "import", "Add a graph file's users and edges, or an export, to the cluster",
      Parameters{
          {"--type TYPE", Kind::kText, "The edges' type, such as friend or follows"},
          {"--dry-run", Kind::kFlag, "Read and count, and write nothing"},
          {"--policy P", Kind::kText, "Plans an empty cluster: refined (the default) or online"},
          {"--effort SECONDS", Kind::kReal, "About how long that plan is searched for (2)"}} +
          GraphFileParameters(),
      Import};
}

}  // namespace kith::command
