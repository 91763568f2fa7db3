// Running other programs. Linux only. It is safe in a process that has threads.
#pragma once

#include <sys/types.h>

#include <csignal>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "base/status.h"

namespace kith {

// Owns a file descriptor, or none.
class UniqueFd {
 public:
  UniqueFd() = default;
  explicit UniqueFd(int fd) : fd_(fd) {}
  UniqueFd(UniqueFd&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  UniqueFd& operator=(UniqueFd&& other) noexcept;
  ~UniqueFd() { Close(); }

  // -1 if there is none.
  int get() const { return fd_; }
  void Close();

 private:
  int fd_ = -1;
};

struct PipeEnds {
  UniqueFd read;
  UniqueFd write;
};

StatusOr<PipeEnds> OpenPipe();

// `flags` are those of open(2). A file that it makes can be read by everybody.
StatusOr<UniqueFd> OpenFd(const std::filesystem::path& path, int flags);

// This process's variables as NAME=VALUE, with `overrides` in place of those of the same names.
std::vector<std::string> EnvironmentWith(std::vector<std::string> overrides = {});

struct SystemUser {
  uid_t user = 0;
  gid_t group = 0;
};

struct SubprocessOptions {
  // The descriptors that become its standard streams; the caller still owns them. With -1, it
  // shares this process's stream. It inherits no other descriptor.
  int input = -1;
  int output = -1;
  int errors = -1;
  // All its variables, as NAME=VALUE.
  std::vector<std::string> environment = EnvironmentWith();
  // Only root may set this. The program then starts in "/", since it may not be let in here.
  std::optional<SystemUser> user;
  // Keeps the terminal's signals, such as that of Ctrl-C, away from it.
  bool own_session = false;
  // These are unblocked and get their default action. It otherwise ignores and blocks what the
  // caller does.
  std::vector<int> default_signals;
  // Sent when the Subprocess is destroyed, and when the thread that started it ends, however that
  // happens. With 0, none is sent.
  int stop_signal = SIGKILL;
};

// A child process. Destroying it sends the stop signal and waits. One thread at a time.
class Subprocess {
 public:
  struct Exit {
    // The exit status, or 128 plus the number of the signal that ended it, as in a shell.
    int status = 0;
    // Never less than this process had resident when it started the child.
    uint64_t peak_resident_bytes = 0;
  };

  // `command` is a program, looked up on PATH unless it has a slash, and then its arguments.
  // Returns once the program runs. NotFound if there is no such program. It gives SIGCHLD its
  // default action in this process, because no exit can be awaited while that signal is ignored.
  static StatusOr<Subprocess> Start(const std::vector<std::string>& command,
                                    const SubprocessOptions& options = {});
  Subprocess(Subprocess&& other) noexcept;
  Subprocess& operator=(Subprocess&&) = delete;
  ~Subprocess();

  pid_t pid() const { return pid_; }

  // Does nothing once the exit has been seen, since the pid may then be another process's.
  void Signal(int signal) const;
  // Empty while it runs.
  std::optional<Exit> Poll();
  Exit Wait();
  // Lets it run on: destroying this then neither stops it nor waits. Nothing else may follow.
  void Release() && { pid_ = 0; }

 private:
  Subprocess(pid_t pid, int stop_signal) : pid_(pid), stop_signal_(stop_signal) {}

  void Reap(int wait_flags);

  pid_t pid_;  // 0 once moved from or released.
  int stop_signal_;
  std::optional<Exit> exit_;
};

}  // namespace kith
