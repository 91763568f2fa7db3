// kith-sim [COUNT [FIRST [FAILURES]]]: runs COUNT seeds from FIRST, or until FAILURES have failed.
// Exits with 1 if any has.
#include <unistd.h>

#include <array>
#include <charconv>
#include <csignal>
#include <cstdio>
#include <ctime>
#include <optional>
#include <string_view>

#include "sim/simulation/simulation.h"

namespace {

constexpr uint64_t kSeedsPerProgressLine = 1000;

// Written ahead, since a signal handler cannot format.
std::array<char, 64> crash_line;
size_t crash_line_size = 0;

void ReportCrash(int signal) {
  [[maybe_unused]] const ssize_t written = write(STDOUT_FILENO, crash_line.data(), crash_line_size);
  std::signal(signal, SIG_DFL);
  std::raise(signal);
}

std::optional<uint64_t> Parse(std::string_view text) {
  uint64_t number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  if (error != std::errc() || end != text.end()) return std::nullopt;
  return number;
}

}  // namespace

int main(int argc, char** argv) {
  const std::optional<uint64_t> count = Parse(argc > 1 ? argv[1] : "200");
  const std::optional<uint64_t> first = Parse(argc > 2 ? argv[2] : "1");
  const std::optional<uint64_t> max_failures = Parse(argc > 3 ? argv[3] : "20");
  if (argc > 4 || count.value_or(0) == 0 || !first || max_failures.value_or(0) == 0) {
    std::fputs(
        "usage: kith-sim [COUNT [FIRST [FAILURES]]]; KITH_SIM_LOG=1 or 2 shows what happens\n",
        stderr);
    return 2;
  }
  std::setvbuf(stdout, nullptr, _IOLBF, BUFSIZ);
  std::signal(SIGABRT, ReportCrash);
  std::signal(SIGSEGV, ReportCrash);

  kith::sim::Tally tally;
  uint64_t seeds = 0;
  uint64_t failures = 0;
  uint64_t trace = 0;
  while (seeds < *count && failures < *max_failures) {
    const uint64_t seed = *first + seeds++;
    crash_line_size =
        fmt::format_to_n(crash_line.data(), crash_line.size(), "seed {} fails: a crash\n", seed)
            .size;
    const kith::sim::Outcome outcome = kith::sim::Simulate(seed, tally);
    trace = trace * 31 + outcome.trace;
    if (!outcome.status.ok()) {
      ++failures;
      fmt::print("seed {} fails: {}\n", seed, kith::MessageOf(outcome.status));
    }
    if (seeds % kSeedsPerProgressLine == 0) fmt::print("{} seeds done\n", seeds);
  }
  for (const auto& [event, times] : tally) fmt::print("{:>10} {}\n", times, event);
  const double cpu_ms = 1000.0 * static_cast<double>(std::clock()) / CLOCKS_PER_SEC;
  fmt::print("{} seeds from {}, {} failed, {:.1f} ms of CPU a seed, trace {:016x}\n", seeds, *first,
             failures, cpu_ms / static_cast<double>(seeds), trace);
  return failures == 0 ? 0 : 1;
}
