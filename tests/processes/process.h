// Real processes for black-box tests.
#pragma once

#include <sys/types.h>

#include <chrono>
#include <functional>
#include <memory>
#include <optional>
#include <ostream>
#include <string>
#include <string_view>
#include <vector>

#include "runtime/subprocess.h"
#include "support/testing.h"

namespace kith::test {

// A program, looked up on PATH unless it has a slash, and its arguments.
using Command = std::vector<std::string>;

// Only a failing test waits this long, so it can be generous to a busy machine.
inline constexpr std::chrono::seconds kPatience{90};

// The path of "kithd" or "kith": in the directory KITH_BIN if that is set, else as built.
std::string Program(std::string_view name);

// `first`, then `second`.
Command Join(Command first, const Command& second);

// "127.0.0.1:PORT", free now and never returned before. The port is below those that the kernel
// hands out, so a server can be restarted on it.
std::string FreeAddress();

// Where a server runs: on loopback, or in a network namespace of its own.
struct Host {
  // As FreeAddress, on this host.
  std::string NewAddress() const;

  std::string ip = "127.0.0.1";
  Command enter;  // Put before a command to run it there.
};

// Polls `condition`, and returns whether it held before `patience` ran out.
[[nodiscard]] bool Eventually(const std::function<bool()>& condition,
                              std::chrono::milliseconds patience = kPatience);

struct Outcome {
  int status = -1;  // The exit status, or 128 and the number of the signal that ended it.
  std::string out;
  std::string err;
  // Not less than the test's own resident memory when it started the process.
  size_t peak_resident_bytes = 0;
};

// For failure messages: EXPECT_EQ(outcome.status, 0) << outcome.
std::ostream& operator<<(std::ostream& stream, const Outcome& outcome);

struct ProcessOptions {
  std::string input;                     // All of standard input.
  std::vector<std::string> environment;  // NAME=VALUE, over the test's own.
  std::chrono::seconds patience = kPatience;
};

// A Subprocess whose output is captured. It is killed when this is destroyed, and when the thread
// that started it ends, however that happens. A program that cannot be run has ended with status
// 127, as in a shell. One thread at a time.
class Process {
 public:
  explicit Process(const Command& command, const ProcessOptions& options = {});
  ~Process();
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;

  pid_t pid() const { return process_.value().pid(); }
  bool Running();
  // Does nothing once the process has ended.
  void Signal(int signal);
  // Waits for the end. If patience runs out, fails the test and kills the process.
  Outcome Wait();
  // Signal, then Wait.
  Outcome Stop(int signal);

  // What it has written so far.
  std::string out() const;
  std::string err() const;
  // Waits for the first line of standard output. Empty if the process ends without one.
  std::optional<std::string> FirstLine();

 private:
  const std::string name_;
  const std::chrono::seconds patience_;
  const UniqueFd out_;
  const UniqueFd err_;
  StatusOr<Subprocess> process_;
  std::optional<Outcome> ended_;
};

Outcome RunProgram(const Command& command, const ProcessOptions& options = {});

// `kith --addr ADDRESS ARGUMENTS...`
Command KithCommand(const std::string& address, const Command& arguments);

// `kithd dev` on loopback, in a directory that lasts across restarts. It prints the server's log if
// the test has failed.
class DevServer {
 public:
  // `directory` is a new temporary one if empty.
  explicit DevServer(Command flags = {"--shards", "4", "--replicas", "1"},
                     std::string directory = "");
  ~DevServer();

  // Returns when it serves: ASSERT_TRUE(server.Start()). A restart keeps the address.
  [[nodiscard]] ::testing::AssertionResult Start();
  Outcome Stop(int signal);

  const std::string& address() const { return address_; }
  const std::string& directory() const { return directory_; }
  // Between Start and Stop.
  Process& process() { return *process_; }

  // Runs the `kith` command against it.
  Outcome Kith(const Command& arguments, const ProcessOptions& options = {}) const;

 private:
  const TempDir temp_;
  const Command flags_;
  const std::string directory_;
  const std::string address_ = FreeAddress();
  std::unique_ptr<Process> process_;
};

// The last lines of a log, for a failure message.
std::string_view Tail(std::string_view log);

}  // namespace kith::test
