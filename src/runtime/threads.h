// What every executor on a real thread needs.
#pragma once

#include <cstdint>
#include <string>

#include "base/executor.h"

namespace kith {

// This clock goes on counting while the machine is suspended, so that a lease cannot outlive a
// sleep.
Instant MonotonicNow();
int64_t WallMillisNow();

// The kernel keeps only the first 15 bytes of the name.
void NameThisThread(const std::string& name);

// Runs `task` on `executor`, which is running on another thread, and waits for it.
void RunAndWait(Executor& executor, Task task);

// 64 bits from the operating system.
uint64_t RandomSeed();

}  // namespace kith
