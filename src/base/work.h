// Counts the small steps that long work is made of, such as reading one user's entry. The simulator
// charges virtual time for them, and so sees a task that holds its thread for too many.
#pragma once

#include <cstdint>

namespace kith {

inline thread_local uint64_t work_steps = 0;

inline void CountWork() { ++work_steps; }

}  // namespace kith
