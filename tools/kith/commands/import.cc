// `kith import`.
#include "ops/import/import.h"
#include "ops/tables/table_import.h"
#include "tools/kith/command.h"
#include "tools/kith/connection.h"
#include "tools/kith/graph_file.h"
#include "tools/kith/progress.h"
#include "tools/kith/table_mapping.h"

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

Status WithImportAdvice(const Status& status) {
  if (status.ok()) return status;
  if (ops::IsUnsuitablePolicy(status)) return UsageError("--policy {}", MessageOf(status));
  return {status.code(), fmt::format("{}; it is safe to run the import again", MessageOf(status))};
}

Record DescribeLoad(const std::optional<ops::LoadSummary>& load) {
  Record record = {{"planned", load.has_value()}};
  if (!load) return record;
  record.emplace_back("policy", std::string(placement::PolicyName(load->policy)));
  record.emplace_back("replication_overhead", load->replication_overhead);
  return record;
}

StatusOr<Record> WriteSet(const Connection& connection, ops::ImportSet& set,
                          const ops::LoadChoices& choices) {
  const StatusOr<ops::ImportSummary> summary =
      ops::WriteImport(connection, Terminal(), set, choices);
  KITH_RETURN_IF_ERROR(WithImportAdvice(summary.status()));
  Record counts = DescribeLoad(summary->load);
  counts.emplace_back("edges_added", summary->edges_added);
  if (set.numbered_objects.size() + set.other_objects.size() > 0) {
    counts.emplace_back("objects_added", summary->objects_added);
  }
  return counts;
}

// Lists the rejected rows on standard error, and fails if there are any.
Report ReportTables(const std::vector<ops::TableMapping>& tables, const ops::TableSet& set,
                    Record outcome) {
  List rows;
  ops::TableAccount all;
  for (size_t i = 0; i < tables.size(); ++i) {
    const ops::TableAccount& account = set.ledger.accounts()[i];
    const std::string& path = tables[i].path;
    for (const auto& [line, reason] : account.rejections.listed())
      Note(fmt::format("{}: line {}: {}", path, line, reason));
    for (const auto& [first, count, pattern] : account.rejections.causes()) {
      if (count > 1)
        Note(fmt::format("{} rows like {}: line {}: {}", count, path, first.line, first.reason));
    }
    if (account.lost_refs > 0) {
      Note(fmt::format(
          "warning: {} objects of {} refer to no one object of the import, and count as "
          "referring to a deleted one",
          account.lost_refs, path));
    }
    rows.emplace_back(Record{{"file", path},
                             {"as", std::string(SectionOf(tables[i].kind))},
                             {"type", tables[i].type},
                             {"rows", account.rows},
                             {"imported", account.imported()},
                             {"duplicates", account.duplicates},
                             {"skipped", account.skipped},
                             {"rejected", account.rejected}});
    all.rows += account.rows;
    all.rejected += account.rejected;
  }
  Report report{{{"rows", all.rows},
                 {"users", uint64_t{set.users.size() - set.buckets}},
                 {"rejected", all.rejected}}};
  report.data.insert(report.data.end(), outcome.begin(), outcome.end());
  report.text =
      Table(rows, {"file", "as", "type", "rows", "imported", "duplicates", "skipped", "rejected"}) +
      '\n' + Properties(report.data);
  report.data.emplace_back("tables", std::move(rows));
  if (all.rejected > 0)
    report.status = InvalidArgument("rejected {} of {} rows", all.rejected, all.rows);
  return report;
}

StatusOr<Report> ImportTables(const Arguments& arguments, const ops::LoadChoices& choices) {
  if (arguments.All("FILE").size() > 1 || arguments.Has("--type") ||
      std::ranges::any_of(GraphFileParameters(), [&](const Parameter& one) {
        return one.name() != "FILE" && arguments.Has(one.name());
      })) {
    return UsageError("a mapping of tables names their files, types and formats itself");
  }
  KITH_ASSIGN_OR_RETURN(const auto tables, ReadTableMapping(arguments.Text("FILE")));
  KITH_ASSIGN_OR_RETURN(const Connection connection, Connection::Open(arguments));
  KITH_ASSIGN_OR_RETURN(const auto types, connection.Call(v1::GetSchemaRequest()));
  KITH_ASSIGN_OR_RETURN(const auto set, ops::TableSet::Read(Terminal(), tables, types.schema()));
  if (arguments.Has("--dry-run")) return ReportTables(tables, *set, {{"dry_run", true}});
  const auto load = ops::WriteTables(connection, Terminal(), *set, choices);
  KITH_RETURN_IF_ERROR(WithImportAdvice(load.status()));
  return ReportTables(tables, *set, DescribeLoad(*load));
}

StatusOr<Report> Import(const Arguments& arguments) {
  const StatusOr<ops::LoadChoices> choices = LoadChoicesOf(arguments);
  KITH_RETURN_IF_ERROR(AsUsageError(choices.status()));
  if (arguments.All("FILE").front().ends_with(".toml")) return ImportTables(arguments, *choices);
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
      "import", "Add a graph file, an export, or the SQL tables that a .toml file maps",
      Parameters{
          {"--type TYPE", Kind::kText, "The edges' type, such as friend or follows"},
          {"--dry-run", Kind::kFlag, "Read and count, and write nothing"},
          {"--policy P", Kind::kText, "Plans an empty cluster: refined (the default) or online"},
          {"--effort SECONDS", Kind::kReal, "About how long that plan is searched for (2)"}} +
          GraphFileParameters(),
      Import};
}

}  // namespace kith::command
