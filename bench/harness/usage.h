// What processes consume, as the kernel counts it: the same way for every system.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <map>
#include <optional>
#include <vector>

namespace kith::bench {

using Pids = std::vector<pid_t>;

Pids WithDescendants(Pids roots);

// The processes' time in user mode and in the kernel, with that of children that have ended.
double CpuSeconds(const Pids& processes);

// The processor time of everything on the machine.
double MachineCpuSeconds();

// The processes' memory. Pages that several share, such as PostgreSQL's buffers, are divided among
// them.
uint64_t MemoryBytes(const Pids& processes);
// The resident memory of one process: now, and the most that it ever had.
uint64_t ResidentBytes(pid_t process);
uint64_t PeakResidentBytes(pid_t process);

struct WrittenBytes {
  // What was passed to write(2) and its kin. gRPC uses sendmsg(2), which does not count.
  uint64_t to_files = 0;
  // The whole folios of the page cache that they made dirty. One counts again after each sync.
  uint64_t to_disks = 0;
};

WrittenBytes BytesWritten(const Pids& processes);

// TCP payload so far, by a socket's own port and its peer's.
using ReceivedBytes = std::map<std::pair<uint16_t, uint16_t>, uint64_t>;

// The bytes received on the open connections with both ends in these processes. Empty if the kernel
// does not tell.
std::optional<ReceivedBytes> BytesBetween(const Pids& processes);
// A connection that has closed meanwhile counts for nothing.
uint64_t BytesSince(const ReceivedBytes& before, const ReceivedBytes& now);

}  // namespace kith::bench
