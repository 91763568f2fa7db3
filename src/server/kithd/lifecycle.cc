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
  const std::lock_guard lock(mutex_);
  ++starting_;
}

void Lifecycle::Started() {
  const std::lock_guard lock(mutex_);
  --starting_;
  changed_.notify_all();
}

void Lifecycle::Stop(Status reason) {
  const std::lock_guard lock(mutex_);
  if (!stop_) stop_ = std::move(reason);
  changed_.notify_all();
}

Lifecycle::Phase Lifecycle::AwaitReady(Duration patience) {
  std::unique_lock lock(mutex_);
  changed_.wait_for(lock, patience, [this] { return starting_ == 0 || stop_; });
  if (stop_) return Phase::kStopping;
  return starting_ == 0 ? Phase::kReady : Phase::kStarting;
}

Status Lifecycle::AwaitStop() {
  std::unique_lock lock(mutex_);
  changed_.wait(lock, [this] { return stop_.has_value(); });
  return *stop_;
}

}  // namespace kith::kithd
