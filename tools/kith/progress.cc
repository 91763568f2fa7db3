#include "tools/kith/progress.h"

#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <memory>

#include <fmt/core.h>

#include "tools/kith/report.h"

namespace kith::command {
namespace {

constexpr std::chrono::milliseconds kBarInterval{100};
constexpr std::chrono::milliseconds kLineInterval{5000};
constexpr size_t kBarWidth = 30;
constexpr char kEraseLine[] = "\r\x1b[K";

class TerminalObserver final : public ops::Observer {
 public:
  ops::Meter BeginStep(std::string_view label) override {
    return [progress = std::make_unique<Progress>(std::string(label))](
               uint64_t done, uint64_t total) { progress->Show(done, total); };
  }
  void Note(std::string_view text) override { command::Note(text); }
};

}  // namespace

Progress::Progress(std::string label)
    : label_(std::move(label)), terminal_(isatty(STDERR_FILENO) != 0) {
  if (!terminal_) next_ = std::chrono::steady_clock::now() + kLineInterval;
}

Progress::~Progress() {
  if (drawn_) std::fputs(kEraseLine, stderr);
}

void Progress::Show(uint64_t done, uint64_t total) {
  const auto now = std::chrono::steady_clock::now();
  if (now < next_) return;
  next_ = now + (terminal_ ? kBarInterval : kLineInterval);

  std::string line = fmt::format("{}: {}", label_, done);
  if (total > 0) {
    const uint64_t percent = std::min(done, total) * 100 / total;
    line = terminal_ ? fmt::format("{} [{:<{}}] {}%", label_,
                                   std::string(percent * kBarWidth / 100, '#'), kBarWidth, percent)
                     : fmt::format("{}: {}%", label_, percent);
  }
  std::fputs((terminal_ ? kEraseLine + line : line + '\n').c_str(), stderr);
  drawn_ = terminal_;
}

ops::Observer& Terminal() {
  static TerminalObserver terminal;
  return terminal;
}

}  // namespace kith::command
