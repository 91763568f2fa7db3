#pragma once

#include <chrono>
#include <cstdint>
#include <string>

#include "ops/observer.h"

namespace kith::command {

// Shows one step of a long command on standard error: as a bar on a terminal, which is erased when
// the step ends, and otherwise as a line every few seconds.
class Progress {
 public:
  explicit Progress(std::string label);
  ~Progress();
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;

  // Cheap enough to call for every row. `total` is 0 if it is not known.
  void Show(uint64_t done, uint64_t total);

 private:
  const std::string label_;
  const bool terminal_;
  std::chrono::steady_clock::time_point next_;
  bool drawn_ = false;
};

// Shows each step of a job as a Progress, and writes its notes to standard error.
ops::Observer& Terminal();

}  // namespace kith::command
