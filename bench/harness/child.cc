#include "bench/harness/child.h"

#include <fcntl.h>
#include <pwd.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <sstream>
#include <thread>

#include "runtime/threads.h"

namespace kith::bench {
namespace {

constexpr Duration kReadyPatience = std::chrono::minutes(1);
constexpr Duration kReadyPoll = std::chrono::milliseconds(20);
constexpr SystemUser kUsualNobody{65534, 65534};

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

StatusOr<std::unique_ptr<Child>> Child::Start(const Command& command, const ChildOptions& options) {
  KITH_ASSIGN_OR_RETURN(PipeEnds input, OpenPipe());
  KITH_ASSIGN_OR_RETURN(PipeEnds output, OpenPipe());
  SubprocessOptions launch{.input = input.read.get(),
                           .output = output.write.get(),
                           .user = options.unprivileged ? UnprivilegedUser() : std::nullopt,
                           .own_session = options.stop_signal == 0,
                           .stop_signal = options.stop_signal};
  UniqueFd log;
  if (!options.log.empty()) {
    KITH_ASSIGN_OR_RETURN(log, OpenFd(options.log, O_WRONLY | O_CREAT | O_APPEND));
    launch.output = launch.errors = log.get();
  }
  KITH_ASSIGN_OR_RETURN(Subprocess process, Subprocess::Start(command, launch));
  return std::unique_ptr<Child>(new Child(std::filesystem::path(command[0]).filename(), options.log,
                                          std::move(output.read), std::move(process),
                                          std::move(input.write)));
}

Child::Child(std::string name, std::string log, UniqueFd output, Subprocess process, UniqueFd input)
    : name_(std::move(name)),
      log_(std::move(log)),
      output_(std::move(output)),
      process_(std::move(process)),
      input_(std::move(input)) {}

Status Child::Failure(std::string_view what) const {
  // The log is quoted, since it is about to be removed with its directory.
  constexpr size_t kQuotedLogBytes = 600;
  std::ostringstream log;
  log << std::ifstream(log_).rdbuf();
  const std::string text = log.str();
  const std::string tail = text.substr(text.size() - std::min(text.size(), kQuotedLogBytes));
  return FailedPrecondition("{} {}{}{}", name_, what, tail.empty() ? "" : ":\n", tail);
}

Status Child::WriteLine(std::string line) const {
  line.push_back('\n');
  const ssize_t written = TEMP_FAILURE_RETRY(write(input_.get(), line.data(), line.size()));
  return std::cmp_equal(written, line.size()) ? OkStatus() : Failure("ended early");
}

StatusOr<std::string> Child::ReadLine() const {
  std::string line;
  for (char c = 0; TEMP_FAILURE_RETRY(read(output_.get(), &c, 1)) == 1; line.push_back(c)) {
    if (c == '\n') return line;
  }
  return Failure("ended early");
}

Status Child::Wait() {
  input_.Close();
  while (ReadLine().ok()) {
  }
  return process_.Wait().status == 0 ? OkStatus() : Failure("failed");
}

Status Child::AwaitReady(const std::function<Status()>& probe) {
  for (const Instant start = MonotonicNow();; std::this_thread::sleep_for(kReadyPoll)) {
    const Status status = probe();
    if (status.ok() || MonotonicNow() - start > kReadyPatience) return WithContext(status, name_);
    if (process_.Poll()) return Failure("ended early");
  }
}

StatusOr<std::string> RunProgram(const Command& command, const ChildOptions& options) {
  KITH_ASSIGN_OR_RETURN(const auto child, Child::Start(command, options));
  std::string line = child->ReadLine().value_or("");
  KITH_RETURN_IF_ERROR(child->Wait());
  return line;
}

}  // namespace kith::bench
