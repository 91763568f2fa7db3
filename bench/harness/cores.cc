#include "bench/harness/cores.h"

#include <unistd.h>

#include <filesystem>

#include <fmt/core.h>

namespace kith::bench {
namespace {

// A thread or a process that has ended meanwhile is passed over.
void Confine(const Pids& processes, const cpu_set_t& cores) {
  for (const pid_t process : processes) {
    std::error_code error;
    for (std::filesystem::directory_iterator thread(fmt::format("/proc/{}/task", process), error);
         thread != std::filesystem::directory_iterator(); thread.increment(error)) {
      sched_setaffinity(std::stoi(thread->path().filename()), sizeof cores, &cores);
    }
  }
}

}  // namespace

SeparateCores::SeparateCores(Pids servers) : servers_(std::move(servers)) {
  sched_getaffinity(0, sizeof all_, &all_);
  if (CPU_COUNT(&all_) < 2) return;
  cpu_set_t theirs = all_;
  cpu_set_t ours{};
  for (int core = 0; CPU_COUNT(&ours) < CPU_COUNT(&all_) / 2; ++core) {
    if (!CPU_ISSET(core, &all_)) continue;
    CPU_CLR(core, &theirs);
    CPU_SET(core, &ours);
  }
  Confine(servers_, theirs);
  Confine({getpid()}, ours);
}

SeparateCores::~SeparateCores() {
  Confine(servers_, all_);
  Confine({getpid()}, all_);
}

}  // namespace kith::bench
