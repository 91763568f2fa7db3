// Processes that outlive the one that starts them. Linux only: it reads /proc.
#pragma once

#include <sys/types.h>

#include <filesystem>
#include <string>
#include <vector>

#include "base/status.h"

namespace kith {

// One run of a program. A pid is used again, so the run is also known by when it was born. Any
// process that is given the two members can watch and signal it.
struct Daemon {
  enum class State {
    kGone,     // It has ended, even if its pid is now another process's.
    kDying,    // Killed, but it may still hold its port and its files.
    kStopped,  // By SIGSTOP.
    kRunning,
  };

  // Runs `command` as Subprocess does, in a session of its own, with no input and with every signal
  // at its default. `out` is emptied, and `log`, its standard error, is appended to.
  static StatusOr<Daemon> Start(const std::vector<std::string>& command,
                                std::vector<std::string> environment,
                                const std::filesystem::path& out, const std::filesystem::path& log);

  State state() const;
  bool gone() const { return state() == State::kGone; }
  // Does nothing if it is gone.
  void Signal(int signal) const;

  pid_t pid = 0;
  std::string birth;  // The machine's boot id and the process's start time.
};

}  // namespace kith
