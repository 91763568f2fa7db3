// The table of commands. docs/commands.md is their manual.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "base/status.h"
#include "tools/kith/arguments.h"
#include "tools/kith/report.h"

namespace kith::command {

struct Command {
  std::string name;  // Its words: "user add".
  std::string summary;
  Parameters parameters;
  // Returns what belongs on standard output. Progress goes to standard error.
  std::function<StatusOr<Report>(const Arguments&)> run;
};

using Commands = std::vector<Command>;

Commands WriteCommands();
Commands ReadCommands();
Commands SchemaCommands();
Commands AdminCommands();
Commands TuningCommands();
Commands ClusterCommands();
Commands SecurityCommands();
Commands DatasetBuildCommands();
Commands DatasetCommands();
Command BackupCommand();
Command RestoreCommand();
Command ImportCommand();
Command ExportCommand();
Command PlanCommand();
Command GenerateCommand();

}  // namespace kith::command
