#include <absl/synchronization/mutex.h>
#include <gmock/gmock.h>

int main(int argc, char** argv) {
  // Debian builds Abseil with its deadlock detector on, and gRPC's own locks can trip it.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  testing::InitGoogleMock(&argc, argv);
  return RUN_ALL_TESTS();
}
