// The programs that a benchmark runs: finding them, and talking to them.
#pragma once

#include <sys/types.h>

#include <csignal>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/status.h"
#include "runtime/subprocess.h"

namespace kith::bench {

// A program's path, then its arguments.
using Command = std::vector<std::string>;

// The path of another of Kith's programs, beside this one.
std::string SiblingProgram(const std::string& name);
// Looks in `directory`, if given, and then along PATH. The error says how to install it.
StatusOr<std::string> FindProgram(const std::string& name, const std::string& directory = "");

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

// A Subprocess that is talked to in lines, and whose errors quote the end of its log. Destroying it
// stops it and waits. The thread that starts it must outlive it.
class Child {
 public:
  static StatusOr<std::unique_ptr<Child>> Start(const Command& command,
                                                const ChildOptions& options = {});

  pid_t pid() const { return process_.pid(); }

  Status WriteLine(std::string line) const;
  // The next line of its output, without its end. An error if the output ends first.
  StatusOr<std::string> ReadLine() const;
  // Ends its input, discards the rest of its output, and waits. An error unless it exits with 0.
  Status Wait();
  // Called after Wait. See Subprocess::Exit.
  uint64_t peak_resident_bytes() { return process_.Wait().peak_resident_bytes; }

  // Calls `probe` until that succeeds. An error if the child ends first, or after a minute.
  Status AwaitReady(const std::function<Status()>& probe);

 private:
  Child(std::string name, std::string log, UniqueFd output, Subprocess process, UniqueFd input);

  Status Failure(std::string_view what) const;

  const std::string name_;
  const std::string log_;
  // In this order, so that destruction ends its input, waits, and only then closes its output.
  UniqueFd output_;
  Subprocess process_;
  UniqueFd input_;
};

// Runs a program to its end, and returns the first line of its output, if any.
StatusOr<std::string> RunProgram(const Command& command, const ChildOptions& options = {});

}  // namespace kith::bench
