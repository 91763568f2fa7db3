#pragma once

#include <sched.h>

#include "bench/harness/usage.h"

namespace kith::bench {

// While it exists, the servers run on one half of this process's cores, and this process on the
// other, as if they had a machine each. With one core it does nothing.
class SeparateCores {
 public:
  explicit SeparateCores(Pids servers);
  ~SeparateCores();
  SeparateCores(const SeparateCores&) = delete;
  SeparateCores& operator=(const SeparateCores&) = delete;

 private:
  const Pids servers_;
  cpu_set_t all_{};
};

}  // namespace kith::bench
