// How long a caller waits, which decides what a busy server does with its call.
#pragma once

#include <memory>

#include "base/executor.h"

namespace kith {

// A call with a short timeout is *urgent*: a late answer is worth nothing to its caller, so it is
// refused rather than kept waiting. Other calls wait, and that slows their callers down.
inline constexpr std::chrono::seconds kMaxUrgentTimeout{2};

inline bool IsUrgent(Duration timeout) { return timeout <= kMaxUrgentTimeout; }

// How long an urgent call may wait in one queue. The rest of its time is for being served.
inline Duration MaxUrgentWait(Duration timeout) { return timeout / 2; }

// Tells the work for a caller that it has gone. Copies share the state. Used on one executor.
class Presence {
 public:
  // That of a caller who never leaves.
  Presence() = default;
  static Presence Watched() { return Presence(std::make_shared<bool>(false)); }

  bool has_left() const { return has_left_ != nullptr && *has_left_; }
  // Only if it is watched.
  void Leave() { *has_left_ = true; }

 private:
  explicit Presence(std::shared_ptr<bool> has_left) : has_left_(std::move(has_left)) {}

  std::shared_ptr<bool> has_left_;
};

}  // namespace kith
