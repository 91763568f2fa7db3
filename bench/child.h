#pragma once

#include <sys/types.h>

#include <memory>
#include <string>
#include <vector>

#include "base/status.h"

namespace kith::bench {

// The path of another of Kith's programs, beside this one.
std::string SiblingProgram(const std::string& name);

// A child process, which shares this one's standard error and does not outlive it. Destroying it
// kills it. Started from the main thread.
class Child {
 public:
  // `command` begins with the program's path.
  static StatusOr<std::unique_ptr<Child>> Start(std::vector<std::string> command);
  ~Child();
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;

  pid_t pid() const { return pid_; }

  // The next line of its standard output, without its end. An error if the output ends first.
  StatusOr<std::string> ReadLine() const;
  // Discards the rest of its output, and waits for it. An error unless it exits with 0.
  Status Wait();

  size_t ResidentBytes() const;

 private:
  Child(std::string name, pid_t pid, int output)
      : name_(std::move(name)), pid_(pid), output_(output) {}

  const std::string name_;
  const pid_t pid_;
  const int output_;
  bool ended_ = false;
};

}  // namespace kith::bench
