// What processes consume, as the kernel counts it: the same way for every system.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <optional>
#include <vector>

namespace kith::bench {

using Pids = std::vector<pid_t>;

Pids WithDescendants(Pids roots);

// In user mode and in the kernel, with that of children that have ended.
double CpuSeconds(const Pids& processes);

// The same for everything on the machine.
double MachineCpuSeconds();

// Pages that several share, such as PostgreSQL's buffers, are divided among them.
uint64_t MemoryBytes(const Pids& processes);
// Of one process: now, and the most that it ever had.
uint64_t ResidentBytes(pid_t process);
uint64_t PeakResidentBytes(pid_t process);

// The TCP payload so far of the open connections with both ends in these processes. Empty if the
// kernel does not tell.
std::optional<uint64_t> BytesBetween(const Pids& processes);

}  // namespace kith::bench
