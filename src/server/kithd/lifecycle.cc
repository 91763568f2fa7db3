#include "server/kithd/lifecycle.h"

#include <cstdlib>

namespace kith::kithd {

Lifecycle::Lifecycle() {
  signals_->OnStopSignal([this, signalled = false]() mutable {
    if (std::exchange(signalled, true)) std::_Exit(EXIT_FAILURE);
    Stop(OkStatus());
  });
}

void Lifecycle::Expect() {
  const MutexLock lock(mutex_);
  ++starting_;
}

void Lifecycle::Started() {
  const MutexLock lock(mutex_);
  --starting_;
  changed_.NotifyAll();
}

void Lifecycle::Stop(Status reason) {
  const MutexLock lock(mutex_);
  if (!stop_) stop_ = std::move(reason);
  changed_.NotifyAll();
}

Lifecycle::Phase Lifecycle::AwaitReady(Duration patience) {
  const MutexLock lock(mutex_);
  const auto deadline = CondVar::Clock::now() + patience;
  while (starting_ != 0 && !stop_ && changed_.WaitUntil(mutex_, deadline)) continue;
  if (stop_) return Phase::kStopping;
  return starting_ == 0 ? Phase::kReady : Phase::kStarting;
}

Status Lifecycle::AwaitStop() {
  const MutexLock lock(mutex_);
  while (!stop_) changed_.Wait(mutex_);
  return *stop_;
}

}  // namespace kith::kithd
