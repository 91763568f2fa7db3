#include "bench/harness/child.h"

#include <fcntl.h>
#include <grp.h>
#include <pwd.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <sstream>
#include <thread>

#include "base/ids.h"
#include "base/limits.h"
#include "runtime/threads.h"

namespace kith::bench {
namespace {

constexpr Duration kReadyPatience = std::chrono::minutes(1);
constexpr Duration kReadyPoll = std::chrono::milliseconds(20);
constexpr SystemUser kUsualNobody{65534, 65534};
constexpr int kCannotRun = 127;

// Between fork and exec, so it allocates nothing.
[[noreturn]] void BecomeChild(char** argv, const ChildOptions& options,
                              const std::optional<SystemUser>& user, int input, int output) {
  dup2(input, STDIN_FILENO);
  dup2(output, STDOUT_FILENO);
  if (!options.log.empty()) {
    const int log = open(options.log.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644);
    dup2(log, STDOUT_FILENO);
    dup2(log, STDERR_FILENO);
  }
  if (user && (chdir("/") != 0 || setgroups(0, nullptr) != 0 || setgid(user->group) != 0 ||
               setuid(user->user) != 0)) {
    _exit(kCannotRun);
  }
  if (options.stop_signal == 0) setsid();
  prctl(PR_SET_PDEATHSIG, options.stop_signal);  // After setuid, which clears it.
  execv(argv[0], argv);
  _exit(kCannotRun);
}

}  // namespace

std::string SiblingProgram(const std::string& name) {
  std::error_code ignored;
  return std::filesystem::read_symlink("/proc/self/exe", ignored).replace_filename(name);
}

StatusOr<std::string> FindProgram(const std::string& name, const std::string& directory) {
  const char* path = std::getenv("PATH");
  std::istringstream places(fmt::format("{}:{}", directory, path != nullptr ? path : ""));
  for (std::string place; std::getline(places, place, ':');) {
    std::string program = fmt::format("{}/{}", place, name);
    if (!place.empty() && access(program.c_str(), X_OK) == 0) return program;
  }
  return FailedPrecondition("{} is not installed; `tools/packages.sh bench` installs it", name);
}

std::optional<SystemUser> UnprivilegedUser() {
  if (geteuid() != 0) return std::nullopt;
  const passwd* nobody = getpwnam("nobody");
  return nobody != nullptr ? SystemUser{nobody->pw_uid, nobody->pw_gid} : kUsualNobody;
}

StatusOr<std::unique_ptr<Child>> Child::Start(Command command, const ChildOptions& options) {
  std::vector<char*> argv;
  argv.reserve(command.size() + 1);
  for (std::string& word : command) argv.push_back(word.data());
  argv.push_back(nullptr);
  const auto user = options.unprivileged ? UnprivilegedUser() : std::nullopt;

  std::array input = {-1, -1};
  std::array output = {-1, -1};
  const bool prepared = access(argv[0], X_OK) == 0 && pipe2(input.data(), O_CLOEXEC) == 0 &&
                        pipe2(output.data(), O_CLOEXEC) == 0;
  const pid_t pid = prepared ? fork() : -1;
  if (pid == 0) BecomeChild(argv.data(), options, user, input[0], output[1]);
  const int error = errno;
  close(input[0]);
  close(output[1]);

  std::unique_ptr<Child> child(new Child);
  child->name_ = std::filesystem::path(command[0]).filename();
  child->options_ = options;
  child->pid_ = pid;
  child->input_ = input[1];
  child->output_ = output[0];
  child->ended_ = pid < 0;
  if (pid > 0) return child;
  return FailedPrecondition("cannot run {}: {}", Quote(command[0]), std::strerror(error));
}

Child::~Child() {
  close(input_);
  if (!ended_) {
    kill(pid_, options_.stop_signal);
    TEMP_FAILURE_RETRY(waitpid(pid_, nullptr, 0));
  }
  close(output_);
}

Status Child::Failure(std::string_view what) const {
  // The log is about to be removed with its directory.
  constexpr size_t kQuotedLogBytes = 600;
  std::ostringstream log;
  log << std::ifstream(options_.log).rdbuf();
  const std::string text = log.str();
  const std::string tail = text.substr(text.size() - std::min(text.size(), kQuotedLogBytes));
  return FailedPrecondition("{} {}{}{}", name_, what, tail.empty() ? "" : ":\n", tail);
}

Status Child::WriteLine(std::string line) const {
  line.push_back('\n');
  const ssize_t written = TEMP_FAILURE_RETRY(write(input_, line.data(), line.size()));
  return std::cmp_equal(written, line.size()) ? OkStatus() : Failure("ended early");
}

StatusOr<std::string> Child::ReadLine() const {
  std::string line;
  for (char c = 0; TEMP_FAILURE_RETRY(read(output_, &c, 1)) == 1; line.push_back(c)) {
    if (c == '\n') return line;
  }
  return Failure("ended early");
}

Status Child::Wait() {
  close(std::exchange(input_, -1));
  while (ReadLine().ok()) {
  }
  int status = 0;
  rusage usage{};
  TEMP_FAILURE_RETRY(wait4(pid_, &status, 0, &usage));
  peak_resident_bytes_ = static_cast<uint64_t>(usage.ru_maxrss) * kKiB;
  ended_ = true;
  return status == 0 ? OkStatus() : Failure("failed");
}

Status Child::AwaitReady(const std::function<Status()>& probe) {
  for (const Instant start = MonotonicNow();; std::this_thread::sleep_for(kReadyPoll)) {
    const Status status = probe();
    if (status.ok() || MonotonicNow() - start > kReadyPatience) return WithContext(status, name_);
    ended_ = waitpid(pid_, nullptr, WNOHANG) == pid_;
    if (ended_) return Failure("ended early");
  }
}

StatusOr<std::string> RunProgram(Command command, const ChildOptions& options) {
  KITH_ASSIGN_OR_RETURN(const auto child, Child::Start(std::move(command), options));
  std::string line = child->ReadLine().value_or("");
  KITH_RETURN_IF_ERROR(child->Wait());
  return line;
}

}  // namespace kith::bench
