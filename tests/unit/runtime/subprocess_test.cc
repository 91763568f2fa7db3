#include "runtime/subprocess.h"

#include <fcntl.h>
#include <unistd.h>

#include <csignal>
#include <functional>
#include <optional>
#include <thread>

#include "base/disk_file.h"
#include "base/limits.h"
#include "runtime/daemon.h"
#include "support/testing.h"

namespace kith {
namespace {

std::vector<std::string> Shell(const std::string& script) { return {"sh", "-c", script}; }

// Runs a script to its end, and returns its standard output.
std::string OutputOfScript(const std::string& script, SubprocessOptions options = {}) {
  PipeEnds pipe = OpenPipe().value();
  options.output = pipe.write.get();
  Subprocess child = Subprocess::Start(Shell(script), options).value();
  pipe.write.Close();
  std::string output;
  for (char c = 0; read(pipe.read.get(), &c, 1) == 1;) output += c;
  child.Wait();
  return output;
}

bool ComesTrue(const std::function<bool()>& condition) {
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::minutes(1);
  while (!condition()) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds(2));
  }
  return true;
}

TEST(Subprocess, GivesTheExitStatusOrTheSignal) {
  Subprocess exits = Subprocess::Start(Shell("exit 3")).value();
  EXPECT_EQ(exits.Wait().status, 3);
  EXPECT_EQ(exits.Poll().value().status, 3);

  Subprocess sleeps = Subprocess::Start({"sleep", "600"}).value();
  EXPECT_FALSE(sleeps.Poll());
  sleeps.Signal(SIGKILL);
  EXPECT_EQ(sleeps.Wait().status, 128 + SIGKILL);
}

TEST(Subprocess, SaysWhyAProgramCannotRun) {
  const test::TempDir directory;
  EXPECT_ERROR(Subprocess::Start({directory.path() / "absent"}), kNotFound, "cannot run");
  EXPECT_ERROR(Subprocess::Start({directory.Write("text", "")}), kFailedPrecondition,
               "Permission denied");
}

TEST(Subprocess, GetsItsStreamsAndNoOtherDescriptor) {
  const test::TempDir directory;
  const UniqueFd input = OpenFd(directory.Write("in", "hello\n"), O_RDONLY).value();
  const UniqueFd errors = OpenFd(directory.path() / "err", O_WRONLY | O_CREAT).value();
  const UniqueFd inheritable(fcntl(input.get(), F_DUPFD, 100));
  const std::string script =
      fmt::format("cat; echo oops >&2; [ ! -e /proc/$$/fd/{} ] || echo leak", inheritable.get());
  EXPECT_EQ(OutputOfScript(script, {.input = input.get(), .errors = errors.get()}), "hello\n");
  EXPECT_EQ(ReadFile(directory.path() / "err", kKiB).value(), "oops\n");
}

TEST(Subprocess, GetsTheVariablesThatItIsGiven) {
  setenv("KITH_TEST_KEPT", "kept", /*replace=*/1);
  setenv("KITH_TEST_REPLACED", "old", /*replace=*/1);
  const std::string script = "echo $KITH_TEST_KEPT,$KITH_TEST_REPLACED";
  EXPECT_EQ(OutputOfScript(script), "kept,old\n");
  EXPECT_EQ(OutputOfScript(script, {.environment = EnvironmentWith({"KITH_TEST_REPLACED=new"})}),
            "kept,new\n");
  EXPECT_EQ(OutputOfScript(script, {.environment = {"KITH_TEST_KEPT=alone"}}), "alone,\n");
}

TEST(Subprocess, IgnoresWhatTheCallerDoesUnlessToldOtherwise) {
  const auto before = std::signal(SIGUSR1, SIG_IGN);
  const std::string script = "kill -USR1 $$; echo alive";
  EXPECT_EQ(OutputOfScript(script), "alive\n");
  EXPECT_EQ(OutputOfScript(script, {.default_signals = {SIGUSR1}}), "");
  std::signal(SIGUSR1, before);
}

TEST(Subprocess, RunsAsAnotherUser) {
  const SubprocessOptions options{.user = SystemUser{65534, 65534}};
  if (geteuid() != 0) {
    EXPECT_ERROR(Subprocess::Start({"true"}, options), kFailedPrecondition, "cannot run");
    return;
  }
  EXPECT_EQ(OutputOfScript("id -u; id -G; pwd -P", options), "65534\n65534\n/\n");
}

TEST(Subprocess, EndsWhenDestroyed) {
  const pid_t pid = Subprocess::Start({"sleep", "600"}).value().pid();
  EXPECT_NE(kill(pid, 0), 0);
}

TEST(Subprocess, EndsWithTheThreadThatStartedIt) {
  std::optional<Subprocess> child;
  std::thread([&] { child.emplace(Subprocess::Start({"sleep", "600"}).value()); }).join();
  ASSERT_TRUE(ComesTrue([&] { return child->Poll().has_value(); }));
  EXPECT_EQ(child->Wait().status, 128 + SIGKILL);
}

TEST(Daemon, OutlivesItsStarterAndIsKnownByItsBirth) {
  const test::TempDir directory;
  const std::string out = directory.Write("out", "stale\n");
  const std::string log = directory.Write("log", "earlier\n");
  Daemon daemon;
  std::thread([&] {
    const auto command = Shell("echo later >&2; echo ready; exec sleep 120");
    daemon = Daemon::Start(command, EnvironmentWith(), out, log).value();
  }).join();
  EXPECT_TRUE(ComesTrue([&] { return ReadFile(out, kKiB).value() == "ready\n"; }));
  EXPECT_EQ(ReadFile(log, kKiB).value(), "earlier\nlater\n");
  EXPECT_EQ(getsid(daemon.pid), daemon.pid);

  const Daemon earlier_run{.pid = daemon.pid, .birth = "another boot/1"};
  EXPECT_TRUE(earlier_run.gone());
  earlier_run.Signal(SIGKILL);
  EXPECT_EQ(daemon.state(), Daemon::State::kRunning);

  daemon.Signal(SIGSTOP);
  EXPECT_TRUE(ComesTrue([&] { return daemon.state() == Daemon::State::kStopped; }));
  daemon.Signal(SIGKILL);
  EXPECT_TRUE(ComesTrue([&] { return daemon.gone(); }));
}

}  // namespace
}  // namespace kith
