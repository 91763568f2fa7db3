#include "runtime/subprocess.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>
#include <tuple>

#include "base/check.h"
#include "base/disk_file.h"
#include "base/limits.h"

namespace kith {
namespace {

// In the child, the pipe on which it reports why the program could not be run.
constexpr int kReportFd = STDERR_FILENO + 1;
constexpr int kCannotRunStatus = 127;
constexpr int kSignalledStatus = 128;

std::vector<char*> NullTerminated(const std::vector<std::string>& strings) {
  std::vector<char*> pointers;
  pointers.reserve(strings.size() + 1);
  for (const std::string& text : strings) pointers.push_back(const_cast<char*>(text.c_str()));
  pointers.push_back(nullptr);
  return pointers;
}

// The next four functions run between fork and exec. Another thread may have held any lock at the
// fork, so they only make system calls.

[[noreturn]] void ReportErrnoAndExit(int report) {
  const int error = errno;
  std::ignore = write(report, &error, sizeof error);
  _exit(kCannotRunStatus);
}

// Leaves open only the standard streams, and `report` as kReportFd.
void ArrangeDescriptors(const SubprocessOptions& options, int report) {
  // Each is first copied out of the way, since it may have the number that another is to get.
  const int safe_report = fcntl(report, F_DUPFD_CLOEXEC, kReportFd + 1);
  if (safe_report < 0) ReportErrnoAndExit(report);
  std::array streams = {options.input, options.output, options.errors};
  for (int& fd : streams) {
    if (fd < 0) continue;
    fd = fcntl(fd, F_DUPFD_CLOEXEC, kReportFd + 1);
    if (fd < 0) ReportErrnoAndExit(safe_report);
  }
  for (int number = STDIN_FILENO; number <= STDERR_FILENO; ++number) {
    if (streams[number] >= 0 && dup2(streams[number], number) < 0) ReportErrnoAndExit(safe_report);
  }
  if (dup3(safe_report, kReportFd, O_CLOEXEC) < 0) ReportErrnoAndExit(safe_report);
  closefrom(kReportFd + 1);
}

// The C library's wrappers of these calls would wait for the parent's threads to follow suit.
bool BecomeUser(const SystemUser& user) {
  return chdir("/") == 0 && syscall(SYS_setgroups, 0, nullptr) == 0 &&
         syscall(SYS_setgid, user.group) == 0 && syscall(SYS_setuid, user.user) == 0;
}

[[noreturn]] void BecomeProgram(char* const* argv, char* const* envp,
                                const SubprocessOptions& options, pid_t parent, int report) {
  ArrangeDescriptors(options, report);
  if (options.user && !BecomeUser(*options.user)) ReportErrnoAndExit(kReportFd);
  if (options.own_session) setsid();
  sigset_t unblocked;
  sigemptyset(&unblocked);
  for (const int number : options.default_signals) {
    std::signal(number, SIG_DFL);
    sigaddset(&unblocked, number);
  }
  sigprocmask(SIG_UNBLOCK, &unblocked, nullptr);
  if (options.stop_signal != 0) {
    prctl(PR_SET_PDEATHSIG, options.stop_signal);  // After the change of user, which clears it.
    if (getppid() != parent) _exit(kCannotRunStatus);
  }
  execvpe(argv[0], argv, envp);
  ReportErrnoAndExit(kReportFd);
}

}  // namespace

UniqueFd& UniqueFd::operator=(UniqueFd&& other) noexcept {
  std::swap(fd_, other.fd_);
  return *this;
}

void UniqueFd::Close() {
  if (fd_ >= 0) close(std::exchange(fd_, -1));
}

StatusOr<PipeEnds> OpenPipe() {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) {
    return FailedPrecondition("cannot make a pipe: {}", std::strerror(errno));
  }
  return PipeEnds{UniqueFd(ends[0]), UniqueFd(ends[1])};
}

StatusOr<UniqueFd> OpenFd(const std::filesystem::path& path, int flags) {
  const int fd = open(path.c_str(), flags | O_CLOEXEC, 0644);
  if (fd < 0) return FileError((flags & O_ACCMODE) == O_RDONLY ? "read" : "write", path);
  return UniqueFd(fd);
}

std::vector<std::string> EnvironmentWith(std::vector<std::string> overrides) {
  std::vector<std::string> all = std::move(overrides);
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view text = *entry;
    const std::string_view name = text.substr(0, text.find('=') + 1);
    if (std::ranges::none_of(all, [&](const auto& other) { return other.starts_with(name); })) {
      all.emplace_back(text);
    }
  }
  return all;
}

StatusOr<Subprocess> Subprocess::Start(const std::vector<std::string>& command,
                                       const SubprocessOptions& options) {
  KITH_CHECK(!command.empty());
  const std::vector<char*> argv = NullTerminated(command);
  const std::vector<char*> envp = NullTerminated(options.environment);
  KITH_ASSIGN_OR_RETURN(PipeEnds report, OpenPipe());
  std::signal(SIGCHLD, SIG_DFL);
  const pid_t parent = getpid();
  const pid_t pid = _Fork();  // Not fork: gRPC's fork handlers would stop its threads.
  if (pid < 0) return FileError("run", command.front());
  if (pid == 0) BecomeProgram(argv.data(), envp.data(), options, parent, report.write.get());

  Subprocess child(pid, options.stop_signal);
  // A successful exec closes the child's end, and nothing is read.
  report.write.Close();
  int error = 0;
  if (TEMP_FAILURE_RETRY(read(report.read.get(), &error, sizeof error)) <= 0) return child;
  child.Wait();
  errno = error;
  return FileError("run", command.front());
}

Subprocess::Subprocess(Subprocess&& other) noexcept
    : pid_(std::exchange(other.pid_, 0)), stop_signal_(other.stop_signal_), exit_(other.exit_) {}

Subprocess::~Subprocess() {
  if (pid_ == 0) return;
  Signal(stop_signal_);
  Reap(0);
}

void Subprocess::Signal(int signal) const {
  KITH_CHECK(pid_ > 0);
  if (!exit_) kill(pid_, signal);
}

std::optional<Subprocess::Exit> Subprocess::Poll() {
  Reap(WNOHANG);
  return exit_;
}

Subprocess::Exit Subprocess::Wait() {
  Reap(0);
  return *exit_;
}

void Subprocess::Reap(int wait_flags) {
  KITH_CHECK(pid_ > 0);
  if (exit_) return;
  int status = 0;
  rusage usage{};
  const auto reaped = TEMP_FAILURE_RETRY(wait4(pid_, &status, wait_flags, &usage));
  if (reaped == 0) return;
  KITH_CHECK(reaped == pid_);
  exit_ = {.status = WIFEXITED(status) ? WEXITSTATUS(status) : kSignalledStatus + WTERMSIG(status),
           .peak_resident_bytes = static_cast<uint64_t>(usage.ru_maxrss) * kKiB};
}

}  // namespace kith
