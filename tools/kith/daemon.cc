#include "tools/kith/daemon.h"

#include <fcntl.h>
#include <spawn.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <fstream>
#include <iterator>
#include <optional>
#include <sstream>

#include "tools/kith/files.h"

namespace kith::command {
namespace {

// What proc(5) says of a process.
struct Stat {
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

std::optional<Stat> ReadStat(pid_t pid) {
  // Fields are counted from the one after the program's name, which may hold spaces.
  constexpr size_t kThreadsField = 17;
  constexpr size_t kStartTimeField = 19;
  const std::string line = FirstLineOf(fmt::format("/proc/{}/stat", pid));
  std::istringstream rest(line.substr(line.rfind(')') + 1));
  const std::vector<std::string> fields(std::istream_iterator<std::string>(rest), {});
  if (fields.size() <= kStartTimeField) return std::nullopt;
  return Stat{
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

// etcd refuses a flag that a variable also sets, and obeys variables meant for another etcd.
std::vector<char*> Environment() {
  std::vector<char*> kept;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view text = *entry;
    if (!text.starts_with("ETCD_") || text.starts_with("ETCD_UNSUPPORTED_ARCH=")) {
      kept.push_back(*entry);
    }
  }
  kept.push_back(nullptr);
  return kept;
}

}  // namespace

StatusOr<Daemon> Daemon::Start(const std::vector<std::string>& command,
                               const std::filesystem::path& out, const std::filesystem::path& log) {
  constexpr mode_t kMode = 0644;
  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  posix_spawn_file_actions_addopen(&files, STDOUT_FILENO, out.c_str(), O_WRONLY | O_CREAT | O_TRUNC,
                                   kMode);
  posix_spawn_file_actions_addopen(&files, STDERR_FILENO, log.c_str(),
                                   O_WRONLY | O_CREAT | O_APPEND, kMode);
  posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  sigset_t signals;
  sigemptyset(&signals);
  posix_spawnattr_setsigmask(&attributes, &signals);
  sigfillset(&signals);
  posix_spawnattr_setsigdefault(&attributes, &signals);
  posix_spawnattr_setflags(&attributes,
                           POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);

  std::vector<char*> argv;
  argv.reserve(command.size() + 1);
  for (const std::string& word : command) argv.push_back(const_cast<char*>(word.c_str()));
  argv.push_back(nullptr);
  // A child that ends at once then stays in /proc, whatever this process inherited.
  std::signal(SIGCHLD, SIG_DFL);
  Daemon daemon;
  const int error =
      posix_spawnp(&daemon.pid, argv[0], &files, &attributes, argv.data(), Environment().data());
  posix_spawn_file_actions_destroy(&files);
  posix_spawnattr_destroy(&attributes);
  if (error != 0) {
    errno = error;
    return FileError("run", command.front());
  }
  const std::optional<Stat> stat = ReadStat(daemon.pid);
  if (!stat) {
    kill(daemon.pid, SIGKILL);
    return FailedPrecondition("cannot keep track of processes without /proc");
  }
  daemon.birth = stat->birth;
  return daemon;
}

Daemon::State Daemon::state() const {
  const std::optional<Stat> stat = pid > 0 ? ReadStat(pid) : std::nullopt;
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

}  // namespace kith::command
