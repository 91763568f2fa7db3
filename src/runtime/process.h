#pragma once

#include <cstddef>
#include <string>

namespace kith {

// Call first in main, before any thread starts. It turns off Abseil's deadlock detector, raises the
// limit on open files, makes a closed pipe or an oversized file an error and not a signal, and
// sends the log to standard error.
void SetUpProcess();

// Raises the limit on open files as far as the system allows.
void RaiseOpenFileLimit();
// How many descriptors the process may have now.
size_t OpenFileLimit();

// From now on each line of the log is an object with a "time", a "level" and a "message".
void LogAsJson();

// `level` is "debug", "info", "warn", "error" or "off". It starts as "info".
void SetLogLevel(const std::string& level);

// The number of processors that this process may run on.
size_t UsableCores();

}  // namespace kith
