// Other programs: finding them, and running them as children.
#pragma once

#include <sys/types.h>

#include <csignal>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/status.h"

namespace kith::bench {

// A program's path, then its arguments.
using Command = std::vector<std::string>;

// The path of another of Kith's programs, beside this one.
std::string SiblingProgram(const std::string& name);
// Looks in `directory`, if given, and then along PATH. The error says how to install it.
StatusOr<std::string> FindProgram(const std::string& name, const std::string& directory = "");

struct SystemUser {
  uid_t user = 0;
  gid_t group = 0;
};

// Whom a peer server runs as: `nobody` if this process is root, and otherwise empty.
std::optional<SystemUser> UnprivilegedUser();

struct ChildOptions {
  // Runs as UnprivilegedUser.
  bool unprivileged = false;
  // A file for its output and errors. If empty, ReadLine gets the output and errors are shared.
  std::string log;
  // Sent when the Child is destroyed or this process dies. If 0, its input just ends, and it is
  // kept apart from the terminal's signals.
  int stop_signal = SIGKILL;
};

// A child process. Destroying it stops it and waits. The thread that starts it must outlive it.
class Child {
 public:
  static StatusOr<std::unique_ptr<Child>> Start(Command command, const ChildOptions& options = {});
  ~Child();
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;

  pid_t pid() const { return pid_; }

  Status WriteLine(std::string line) const;
  // The next line of its output, without its end. An error if the output ends first.
  StatusOr<std::string> ReadLine() const;
  // Ends its input, discards the rest of its output, and waits. An error unless it exits with 0.
  Status Wait();
  // After Wait. It is not less than this process had resident when it started the child.
  uint64_t peak_resident_bytes() const { return peak_resident_bytes_; }

  // Calls `probe` until that succeeds. An error if the child ends first, or after a minute.
  Status AwaitReady(const std::function<Status()>& probe);

 private:
  Child() = default;

  Status Failure(std::string_view what) const;

  std::string name_;
  ChildOptions options_;
  pid_t pid_ = 0;
  int input_ = -1;
  int output_ = -1;
  bool ended_ = false;
  uint64_t peak_resident_bytes_ = 0;
};

// Runs a program to its end, and returns the first line of its output, if any.
StatusOr<std::string> RunProgram(Command command, const ChildOptions& options = {});

}  // namespace kith::bench
