#pragma once

#include <algorithm>
#include <cstddef>

namespace kith {

// Starts to bring memory into the processor's cache: the first few lines, since the hardware
// follows on by itself. Any address is safe. A query that reads many users spends most of its time
// waiting for memory, and asking for all of it first makes the waits overlap.
inline void Prefetch(const void* start, size_t bytes = 1, size_t max_lines = 6) {
  constexpr size_t kLineBytes = 64;
  const char* first = static_cast<const char*>(start);
  bytes = std::min(bytes, max_lines * kLineBytes);
  for (size_t offset = 0; offset < bytes; offset += kLineBytes) __builtin_prefetch(first + offset);
  if (bytes > 1) __builtin_prefetch(first + bytes - 1);
  // Without this, g++ takes the function for one without effects, and removes the calls.
  asm volatile("");
}

}  // namespace kith
