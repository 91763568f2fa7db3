#include "graphfile/reader.h"
#include "net/grpc/channel.h"
#include "tools/kith/command_line.h"
#include "tools/kith/files.h"

namespace kith::command {
namespace {

constexpr int kFailed = 1;
constexpr int kWrongUsage = 2;

Commands AllCommands() {
  Commands all;
  for (const Commands& some : {WriteCommands(),
                               ReadCommands(),
                               {ImportCommand(), ExportCommand(), PlanCommand(), GenerateCommand()},
                               SchemaCommands(),
                               AdminCommands(),
                               TuningCommands(),
                               {BackupCommand(), RestoreCommand()},
                               DatasetBuildCommands(),
                               DatasetCommands(),
                               ClusterCommands(),
                               SecurityCommands()}) {
    all.insert(all.end(), some.begin(), some.end());
  }
  return all;
}

Status Print(std::string_view text) {
  Output out;
  KITH_RETURN_IF_ERROR(out.Write(text));
  return out.Finish();
}

Status Run(std::vector<std::string> words) {
  if (!words.empty() && words.front() == "help") {
    words.erase(words.begin());
    words.emplace_back("--help");
  }
  const Commands commands = AllCommands();
  KITH_ASSIGN_OR_RETURN(const Invocation invocation, ParseCommandLine(commands, words));
  if (invocation.command == nullptr) return Print(invocation.help);

  KITH_ASSIGN_OR_RETURN(const Report report, invocation.command->run(invocation.arguments));
  if (!invocation.arguments.Has("--json")) {
    KITH_RETURN_IF_ERROR(Print(report.text ? *report.text : Properties(report.data)));
    if (!report.footnote.empty()) Note(report.footnote);
  } else if (!report.data.empty()) {
    KITH_RETURN_IF_ERROR(Print(ToJson(report.data) + '\n'));
  }
  return report.status;
}

}  // namespace
}  // namespace kith::command

int main(int argc, char** argv) {
  namespace command = kith::command;
  kith::QuietenGrpc();
  const kith::Status status = command::Run({argv + 1, argv + argc});
  if (status.ok()) return 0;
  command::Note(fmt::format("kith: {}", kith::MessageOf(status)));
  for (const std::string& line : kith::graphfile::PreviewOf(status)) command::Note("  " + line);
  return command::IsUsageError(status) ? command::kWrongUsage : command::kFailed;
}
