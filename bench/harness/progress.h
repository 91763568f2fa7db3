#pragma once

#include <cstdio>
#include <string_view>

#include <fmt/core.h>

#include "runtime/threads.h"

namespace kith::bench {

// Says on standard error what is going on and, when it is destroyed, how long that took.
class Step {
 public:
  explicit Step(std::string_view what) { fmt::print(stderr, "{} ... ", what); }
  ~Step() { std::fprintf(stderr, "%.1f s\n", seconds()); }
  Step(const Step&) = delete;
  Step& operator=(const Step&) = delete;

  double seconds() const { return std::chrono::duration<double>(MonotonicNow() - began_).count(); }

 private:
  const Instant began_ = MonotonicNow();
};

}  // namespace kith::bench
