#include "runtime/threads.h"

#include <pthread.h>
#include <sys/random.h>

#include <ctime>
#include <future>

#include "base/check.h"

namespace kith {

Instant MonotonicNow() {
  timespec now{};
  clock_gettime(CLOCK_BOOTTIME, &now);
  return std::chrono::seconds(now.tv_sec) + Duration(now.tv_nsec / 1000);
}

int64_t WallMillisNow() {
  const auto now = std::chrono::system_clock::now().time_since_epoch();
  return std::chrono::duration_cast<std::chrono::milliseconds>(now).count();
}

void NameThisThread(const std::string& name) {
  constexpr size_t kMaxNameBytes = 15;
  pthread_setname_np(pthread_self(), name.substr(0, kMaxNameBytes).c_str());
}

void RunAndWait(Executor& executor, Task task) {
  std::promise<void> promise;
  const std::future<void> done = promise.get_future();
  executor.Post([&task, promise = std::move(promise)]() mutable {
    task();
    promise.set_value();
  });
  done.wait();
}

uint64_t RandomSeed() {
  uint64_t seed = 0;
  KITH_CHECK(getentropy(&seed, sizeof seed) == 0);
  return seed;
}

}  // namespace kith
