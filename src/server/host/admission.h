// Shares a process's memory for calls, and its time for starting them, among its connections.
#pragma once

#include <algorithm>
#include <string>

#include <absl/container/node_hash_map.h>

#include "base/limits.h"
#include "base/metrics.h"
#include "base/status.h"
#include "runtime/fair_turns.h"

namespace kith {

// Half of the memory goes to whoever asks first. Beyond that, a connection may hold half as much as
// is still free, less a reserve. So heavy connections stop each other, and however many there are,
// they leave room for light ones. Used on the poller.
class Admission {
  struct Connection;

 public:
  // For requests, calls in hand, and results that have not left.
  static constexpr size_t kMaxBytes = 256 * kMiB;
  // What a call in hand counts for beyond its request. That covers a small result.
  static constexpr size_t kCallBytes = 8 * kKiB;

  // The last of the memory is only for connections that hold at most kLightBytes.
  static constexpr size_t kReserveBytes = 32 * kMiB;
  static constexpr size_t kLightBytes = 1 * kMiB;

  // What one stream or unary call holds of its connection's share. It must not outlive the
  // Admission.
  class Claim {
   public:
    Claim(Admission& admission, const std::string& address);
    ~Claim();
    Claim(const Claim&) = delete;
    Claim& operator=(const Claim&) = delete;

    // Whether it may grow by that much.
    bool Fits(size_t more_bytes) const;
    void Set(size_t bytes);
    // See CallOptions::flow.
    uint64_t flow() const;
    // See FairTurns. A stream awaits one turn at a time.
    bool MustAwaitTurn() const { return admission_.turns_.IsBusy(); }
    void AwaitTurn(Task task) const { admission_.turns_.Add({0, flow()}, std::move(task)); }
    void NoteStep(Duration took) const { admission_.turns_.NoteStep({0, flow()}, took); }

   private:
    Admission& admission_;
    Connection& connection_;
    size_t bytes_ = 0;
  };

  explicit Admission(Executor& poller) : turns_(poller, RunQueue::Class::kCalls) {}

  // Whether shares have begun to shrink.
  bool is_short() const { return bytes_ > kMaxBytes / 2; }
  size_t free_bytes() const { return kMaxBytes - std::min(bytes_, kMaxBytes); }

  // Counts a call that is refused, and returns its error.
  const Status& Refuse() {
    ++refusals_;
    return overloaded_;
  }

  void Report(Metrics& metrics) const;

 private:
  struct Connection {
    const std::string address;
    const uint64_t flow;
    size_t claims = 0;
    size_t bytes = 0;
  };

  const Status overloaded_ = ResourceExhausted("the server is overloaded");
  absl::node_hash_map<std::string, Connection> connections_;
  size_t bytes_ = 0;
  uint64_t refusals_ = 0;
  FairTurns turns_;
};

}  // namespace kith
