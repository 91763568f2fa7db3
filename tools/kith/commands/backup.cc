// `kith backup` and `kith restore`.
#include "ops/backup/backup.h"
#include "ops/backup/restore.h"
#include "tools/kith/command.h"
#include "tools/kith/connection.h"
#include "tools/kith/progress.h"

namespace kith::command {
namespace {

Record DescribeBackup(const ops::BackupCounts& graph, uint64_t datasets) {
  return {{"users", graph.users},
          {"objects", graph.objects},
          {"associations", graph.associations},
          {"datasets", datasets}};
}

StatusOr<Report> Backup(const Arguments& arguments) {
  KITH_ASSIGN_OR_RETURN(const Connection connection, Connection::Open(arguments));
  KITH_ASSIGN_OR_RETURN(const ops::BackupSummary saved,
                        ops::BackUp(connection, Terminal(), arguments.Text("DIR")));
  Report report{DescribeBackup(saved.graph, saved.datasets)};
  report.data.emplace_back("bytes", saved.bytes);
  return report;
}

StatusOr<Report> Restore(const Arguments& arguments) {
  KITH_ASSIGN_OR_RETURN(const ops::CheckedBackup backup,
                        ops::CheckBackup(Terminal(), arguments.Text("DIR")));
  Report report{DescribeBackup(backup.census.counts(), backup.datasets.size())};
  report.data.emplace_back("taken", Time{backup.reader.manifest().time()});
  report.data.emplace_back("dry_run", arguments.Has("--dry-run"));
  if (arguments.Has("--dry-run")) return report;

  KITH_ASSIGN_OR_RETURN(const Connection connection, Connection::Open(arguments));
  KITH_RETURN_IF_ERROR(ops::Restore(connection, Terminal(), backup));
  return report;
}

}  // namespace

Command BackupCommand() {
  return {"backup",
          "Save a running cluster's graph, schema and datasets",
          {{"DIR", Kind::kBytes, "A new or empty directory", Arity::kRequired}},
          Backup};
}

Command RestoreCommand() {
  return {"restore",
          "Load a backup into an empty cluster of any size",
          {{"DIR", Kind::kBytes, "From `kith backup`", Arity::kRequired},
           {"--dry-run", Kind::kFlag, "Only check the backup; no cluster is needed"}},
          Restore};
}

}  // namespace kith::command
