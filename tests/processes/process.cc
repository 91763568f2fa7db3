#include "processes/process.h"

#include <arpa/inet.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <iostream>
#include <thread>

#include "base/check.h"
#include "base/limits.h"

namespace kith::test {
namespace {

constexpr int kFirstPort = 10'000;
constexpr int kPorts = 20'000;
constexpr int kCannotRun = 127;
constexpr size_t kTailBytes = 6 * kKiB;

// Unlike a pipe, a file in memory never makes its writer wait for the test.
UniqueFd MemoryFile(std::string_view contents = "") {
  const int fd = memfd_create("kith-test", MFD_CLOEXEC);
  KITH_CHECK(fd >= 0);
  KITH_CHECK(pwrite(fd, contents.data(), contents.size(), 0) == std::ssize(contents));
  return UniqueFd(fd);
}

std::string ReadAll(int fd) {
  std::string all;
  std::string buffer(64 * kKiB, '\0');
  for (;;) {
    const ssize_t size = pread(fd, buffer.data(), buffer.size(), static_cast<off_t>(all.size()));
    if (size <= 0) return all;
    all.append(buffer, 0, size);
  }
}

StatusOr<Subprocess> StartCaptured(const Command& command, const ProcessOptions& options,
                                   const UniqueFd& out, const UniqueFd& err) {
  const UniqueFd input = MemoryFile(options.input);
  // A shell's background jobs ignore SIGINT, and tests send it.
  return Subprocess::Start(command, {.input = input.get(),
                                     .output = out.get(),
                                     .errors = err.get(),
                                     .environment = EnvironmentWith(options.environment),
                                     .default_signals = {SIGINT}});
}

bool CanBind(int port) {
  const int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
  KITH_CHECK(fd >= 0);
  const sockaddr_in address{
      .sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
  const bool bound = bind(fd, reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0;
  close(fd);
  return bound;
}

}  // namespace

std::string Program(std::string_view name) {
  const char* chosen = std::getenv("KITH_BIN");
  return fmt::format("{}/{}", chosen != nullptr ? chosen : KITH_BIN_DIR, name);
}

Command Join(Command first, const Command& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

std::string FreeAddress() {
  // Tests that run side by side have close process ids, and so start far apart.
  static std::atomic<uint64_t> next = static_cast<uint64_t>(getpid()) * 7919;
  for (int tries = 0;; ++tries) {
    KITH_CHECK(tries < kPorts);
    const int port = kFirstPort + static_cast<int>(next++ % kPorts);
    if (CanBind(port)) return fmt::format("127.0.0.1:{}", port);
  }
}

std::string Host::NewAddress() const {
  const std::string address = FreeAddress();
  return ip + address.substr(address.find(':'));
}

bool Eventually(const std::function<bool()>& condition, std::chrono::milliseconds patience) {
  constexpr std::chrono::milliseconds kLongestPause{50};
  const auto deadline = std::chrono::steady_clock::now() + patience;
  for (std::chrono::milliseconds pause{1}; !condition();) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(pause);
    if (pause < kLongestPause) ++pause;
  }
  return true;
}

std::string_view Tail(std::string_view log) {
  if (log.size() <= kTailBytes) return log;
  log.remove_prefix(log.size() - kTailBytes);
  return log.substr(log.find('\n') + 1);
}

std::ostream& operator<<(std::ostream& stream, const Outcome& outcome) {
  return stream << "status " << outcome.status << "\n--- standard output\n"
                << Tail(outcome.out) << "--- standard error\n"
                << Tail(outcome.err);
}

Process::Process(const Command& command, const ProcessOptions& options)
    : name_(command.front()),
      patience_(options.patience),
      out_(MemoryFile()),
      err_(MemoryFile()),
      process_(StartCaptured(command, options, out_, err_)) {
  if (process_.ok()) return;
  ended_ = Outcome{.status = kCannotRun, .err = fmt::format("{}\n", MessageOf(process_.status()))};
}

Process::~Process() { Stop(SIGKILL); }

bool Process::Running() {
  if (ended_) return false;
  const std::optional<Subprocess::Exit> exit = process_->Poll();
  if (!exit) return true;
  ended_ = Outcome{.status = exit->status,
                   .out = out(),
                   .err = err(),
                   .peak_resident_bytes = exit->peak_resident_bytes};
  return false;
}

void Process::Signal(int signal) {
  if (Running()) process_->Signal(signal);
}

Outcome Process::Wait() {
  while (!Eventually([this] { return !Running(); }, patience_)) {
    ADD_FAILURE() << name_ << " did not end within " << patience_.count() << " s:\n" << Tail(err());
    Signal(SIGKILL);
  }
  return *ended_;
}

Outcome Process::Stop(int signal) {
  Signal(signal);
  return Wait();
}

std::string Process::out() const { return ReadAll(out_.get()); }
std::string Process::err() const { return process_.ok() ? ReadAll(err_.get()) : ended_->err; }

std::optional<std::string> Process::FirstLine() {
  std::ignore =
      Eventually([this] { return !Running() || out().find('\n') != std::string::npos; }, patience_);
  const std::string text = out();
  const size_t end = text.find('\n');
  if (end == std::string::npos) return std::nullopt;
  return text.substr(0, end);
}

Outcome RunProgram(const Command& command, const ProcessOptions& options) {
  return Process(command, options).Wait();
}

Command KithCommand(const std::string& address, const Command& arguments) {
  return Join({Program("kith"), "--addr", address}, arguments);
}

DevServer::DevServer(Command flags, std::string directory)
    : flags_(std::move(flags)),
      directory_(directory.empty() ? (temp_.path() / "data").string() : std::move(directory)) {}

DevServer::~DevServer() {
  if (process_ && ::testing::Test::HasFailure()) {
    std::cerr << "--- kithd dev\n" << Tail(process_->err());
  }
}

::testing::AssertionResult DevServer::Start() {
  process_.reset();
  process_ = std::make_unique<Process>(
      Join({Program("kithd"), "dev", "--dir", directory_, "--listen", address_}, flags_));
  const std::optional<std::string> line = process_->FirstLine();
  if (line && line->ends_with(address_)) return ::testing::AssertionSuccess();
  return ::testing::AssertionFailure() << "kithd dev did not serve: " << Stop(SIGKILL);
}

Outcome DevServer::Stop(int signal) { return process_->Stop(signal); }

Outcome DevServer::Kith(const Command& arguments, const ProcessOptions& options) const {
  return RunProgram(KithCommand(address_, arguments), options);
}

}  // namespace kith::test
