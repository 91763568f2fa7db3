// Every test here has a short form, on a generated graph. Some also have a full-size form, which
// KITH_LONG_TESTS=1 selects.
#pragma once

#include <chrono>
#include <cstdlib>
#include <iostream>
#include <string_view>
#include <thread>

#include <fmt/core.h>

#include "base/random.h"
#include "processes/process.h"

namespace kith::test {

inline bool FullSize() {
  const char* chosen = std::getenv("KITH_LONG_TESTS");
  return chosen != nullptr && std::string_view(chosen) == "1";
}

template <typename T>
T BySize(T short_form, T full_size) {
  return FullSize() ? full_size : short_form;
}

// How long anything is waited for before the test fails.
inline std::chrono::seconds Patience() { return BySize(kPatience, 10 * kPatience); }

// Prints a measurement. Times are only ever printed: they depend on the machine.
template <typename... Args>
void Figure(fmt::format_string<Args...> format, Args&&... args) {
  std::cout << "[  FIGURE  ] " << fmt::format(format, std::forward<Args>(args)...) << '\n'
            << std::flush;
}

inline void SleepUpTo(double seconds, Random& random) {
  std::this_thread::sleep_for(std::chrono::duration<double>(seconds * random.Fraction()));
}

// Unlike std::shuffle, the same with every standard library.
template <typename T>
void Shuffle(std::vector<T>& items, Random& random) {
  for (size_t i = 1; i < items.size(); ++i) std::swap(items[i], items[random.Below(i + 1)]);
}

class Stopwatch {
 public:
  double seconds() const {
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count();
  }

 private:
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};

}  // namespace kith::test
