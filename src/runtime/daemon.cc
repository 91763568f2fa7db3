#include "runtime/daemon.h"

#include <fcntl.h>

#include <csignal>
#include <fstream>
#include <iterator>
#include <numeric>
#include <optional>
#include <sstream>

#include "runtime/subprocess.h"

namespace kith {
namespace {

// What proc(5) says of a process.
struct ProcStat {
  char state = 0;
  bool one_thread = false;
  std::string birth;
};

std::string FirstLineOf(const std::string& path) {
  std::ifstream file(path);
  std::string line;
  std::getline(file, line);
  return line;
}

std::optional<ProcStat> ReadStat(pid_t pid) {
  // Fields are counted from the one after the program's name, which may hold spaces.
  constexpr size_t kThreadsField = 17;
  constexpr size_t kStartTimeField = 19;
  const std::string line = FirstLineOf(fmt::format("/proc/{}/stat", pid));
  std::istringstream rest(line.substr(line.rfind(')') + 1));
  const std::vector<std::string> fields(std::istream_iterator<std::string>(rest), {});
  if (fields.size() <= kStartTimeField) return std::nullopt;
  return ProcStat{
      .state = fields[0][0],
      .one_thread = fields[kThreadsField] == "1" || fields[kThreadsField] == "0",
      .birth = FirstLineOf("/proc/sys/kernel/random/boot_id") + '/' + fields[kStartTimeField]};
}

bool KillIsPending(pid_t pid) {
  constexpr std::string_view kKey = "ShdPnd:";
  std::ifstream file(fmt::format("/proc/{}/status", pid));
  for (std::string line; std::getline(file, line);) {
    if (line.starts_with(kKey)) {
      return (std::strtoull(line.c_str() + kKey.size(), nullptr, 16) >> (SIGKILL - 1) & 1) != 0;
    }
  }
  return false;
}

}  // namespace

StatusOr<Daemon> Daemon::Start(const std::vector<std::string>& command,
                               std::vector<std::string> environment,
                               const std::filesystem::path& out, const std::filesystem::path& log) {
  KITH_ASSIGN_OR_RETURN(const UniqueFd input, OpenFd("/dev/null", O_RDONLY));
  KITH_ASSIGN_OR_RETURN(const UniqueFd output, OpenFd(out, O_WRONLY | O_CREAT | O_TRUNC));
  KITH_ASSIGN_OR_RETURN(const UniqueFd errors, OpenFd(log, O_WRONLY | O_CREAT | O_APPEND));
  std::vector<int> every_signal(NSIG - 1);
  std::iota(every_signal.begin(), every_signal.end(), 1);
  const SubprocessOptions options{.input = input.get(),
                                  .output = output.get(),
                                  .errors = errors.get(),
                                  .environment = std::move(environment),
                                  .own_session = true,
                                  .default_signals = std::move(every_signal),
                                  .stop_signal = 0};
  KITH_ASSIGN_OR_RETURN(Subprocess child, Subprocess::Start(command, options));
  // Even a child that has already ended is in /proc, since nothing has waited for it.
  const std::optional<ProcStat> stat = ReadStat(child.pid());
  if (!stat) {
    child.Signal(SIGKILL);
    return FailedPrecondition("cannot keep track of processes without /proc");
  }
  Daemon daemon{.pid = child.pid(), .birth = stat->birth};
  std::move(child).Release();
  return daemon;
}

Daemon::State Daemon::state() const {
  const std::optional<ProcStat> stat = pid > 0 ? ReadStat(pid) : std::nullopt;
  if (!stat || stat->birth != birth) return State::kGone;
  if (stat->state == 'Z' || stat->state == 'X') {
    return stat->one_thread ? State::kGone : State::kDying;
  }
  if (KillIsPending(pid)) return State::kDying;
  return stat->state == 'T' ? State::kStopped : State::kRunning;
}

void Daemon::Signal(int signal) const {
  if (!gone()) kill(pid, signal);
}

}  // namespace kith
