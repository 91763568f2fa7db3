#include "child.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <cstring>
#include <filesystem>
#include <fstream>

#include "base/ids.h"

namespace kith::bench {

std::string SiblingProgram(const std::string& name) {
  std::error_code ignored;
  return std::filesystem::read_symlink("/proc/self/exe", ignored).replace_filename(name);
}

StatusOr<std::unique_ptr<Child>> Child::Start(std::vector<std::string> command) {
  const auto failure = [&] {
    return FailedPrecondition("cannot run {}: {}", Quote(command.front()), std::strerror(errno));
  };
  std::vector<char*> argv;
  argv.reserve(command.size() + 1);
  for (std::string& word : command) argv.push_back(word.data());
  argv.push_back(nullptr);

  std::array<int, 2> output{};
  if (access(argv[0], X_OK) != 0 || pipe2(output.data(), O_CLOEXEC) != 0) return failure();
  const pid_t pid = fork();
  if (pid == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    dup2(output[1], STDOUT_FILENO);
    execv(argv[0], argv.data());
    _exit(127);
  }
  Status forked = pid > 0 ? OkStatus() : failure();
  close(output[1]);
  if (!forked.ok()) {
    close(output[0]);
    return forked;
  }
  const std::string name = std::filesystem::path(command[0]).filename();
  return std::unique_ptr<Child>(new Child(name, pid, output[0]));
}

Child::~Child() {
  if (!ended_) {
    kill(pid_, SIGKILL);
    Wait().IgnoreError();
  }
  close(output_);
}

StatusOr<std::string> Child::ReadLine() const {
  std::string line;
  for (char c = 0; TEMP_FAILURE_RETRY(read(output_, &c, 1)) == 1; line.push_back(c)) {
    if (c == '\n') return line;
  }
  return FailedPrecondition("{} ended early", name_);
}

Status Child::Wait() {
  while (ReadLine().ok()) {
  }
  int status = 0;
  TEMP_FAILURE_RETRY(waitpid(pid_, &status, 0));
  ended_ = true;
  return status == 0 ? OkStatus() : FailedPrecondition("{} failed", name_);
}

size_t Child::ResidentBytes() const {
  size_t total_pages = 0;
  size_t resident_pages = 0;
  std::ifstream(fmt::format("/proc/{}/statm", pid_)) >> total_pages >> resident_pages;
  return resident_pages * sysconf(_SC_PAGESIZE);
}

}  // namespace kith::bench
