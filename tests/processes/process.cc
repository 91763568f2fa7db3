#include "processes/process.h"

#include <arpa/inet.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/wait.h>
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
constexpr int kCannotRun = 127;  // As a shell says it.
constexpr size_t kTailBytes = 6 * kKiB;

// Unlike a pipe, a file in memory never makes its writer wait for the test.
int MemoryFile(std::string_view contents = "") {
  const int fd = memfd_create("kith-test", MFD_CLOEXEC);
  KITH_CHECK(fd >= 0);
  KITH_CHECK(pwrite(fd, contents.data(), contents.size(), 0) == std::ssize(contents));
  return fd;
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

std::vector<char*> Pointers(const std::vector<std::string>& strings) {
  std::vector<char*> pointers;
  pointers.reserve(strings.size() + 1);
  for (const std::string& text : strings) pointers.push_back(const_cast<char*>(text.c_str()));
  pointers.push_back(nullptr);
  return pointers;
}

std::vector<std::string> Environment(std::vector<std::string> added) {
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view text = *entry;
    const std::string_view name = text.substr(0, text.find('=') + 1);
    if (std::ranges::none_of(added, [&](const auto& other) { return other.starts_with(name); })) {
      added.emplace_back(text);
    }
  }
  return added;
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
      out_fd_(MemoryFile()),
      err_fd_(MemoryFile()) {
  // The test has threads, so the child must not allocate.
  const int in_fd = MemoryFile(options.input);
  const std::vector<std::string> environment = Environment(options.environment);
  const std::vector<char*> argv = Pointers(command);
  const std::vector<char*> envp = Pointers(environment);
  const std::string complaint = fmt::format("cannot run {}\n", name_);
  const pid_t parent = getpid();
  pid_ = _Fork();  // Not fork: gRPC's fork handlers would stop its threads.
  KITH_CHECK(pid_ >= 0);
  if (pid_ == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() != parent) _exit(kCannotRun);
    signal(SIGINT, SIG_DFL);  // A shell's background jobs ignore it.
    dup2(in_fd, STDIN_FILENO);
    dup2(out_fd_, STDOUT_FILENO);
    dup2(err_fd_, STDERR_FILENO);
    closefrom(STDERR_FILENO + 1);
    execvpe(argv[0], argv.data(), envp.data());
    std::ignore = write(STDERR_FILENO, complaint.data(), complaint.size());
    _exit(kCannotRun);
  }
  close(in_fd);
}

Process::~Process() {
  Stop(SIGKILL);
  close(out_fd_);
  close(err_fd_);
}

bool Process::Running() {
  if (ended_) return false;
  int status = 0;
  rusage usage{};
  if (wait4(pid_, &status, WNOHANG, &usage) != pid_) return true;
  ended_ = Outcome{.status = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status),
                   .out = out(),
                   .err = err(),
                   .peak_resident_bytes = usage.ru_maxrss * kKiB};
  return false;
}

void Process::Signal(int signal) {
  if (Running()) kill(pid_, signal);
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

std::string Process::out() const { return ReadAll(out_fd_); }
std::string Process::err() const { return ReadAll(err_fd_); }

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
