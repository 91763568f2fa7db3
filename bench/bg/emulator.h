// One BG client: socialites that act on a store.
#pragma once

#include <iosfwd>
#include <memory>

#include "base/mutex.h"
#include "bench/bg/ledger.h"
#include "bench/bg/model.h"
#include "bench/harness/measure.h"
#include "runtime/event_loop.h"

namespace kith::bench::bg {

struct Experiment {
  // Its `in_flight` counts socialites, and its `rate` counts sessions.
  Pace pace;
  double seconds = 0;
  Duration think_time{};    // The pause between a session's actions.
  Duration arrival_time{};  // The pause between a socialite's sessions.
  Duration on_time{};       // The latency that the SLA asks for.
};

struct Outcome {
  uint64_t actions = 0;  // The actions that succeeded.
  uint64_t on_time = 0;  // Those of them that met the SLA's latency.
  uint64_t errors = 0;
  uint64_t no_ops = 0;  // Actions that were drawn when no valid one existed.
  double seconds = 0;
  Validation validation;
  std::vector<Histogram> latencies = std::vector<Histogram>(kActionNames.size());
  std::string first_error;

  // Adds the outcome of a client that ran at the same time.
  void Merge(const Outcome& other);
};

// An outcome is written as one line, for another process to read.
std::ostream& operator<<(std::ostream& out, const Outcome& outcome);
std::istream& operator>>(std::istream& in, Outcome& outcome);

// An emulator remembers its writes, so experiments can follow each other without a new load.
class Emulator {
 public:
  // `society` and `store` outlive it.
  Emulator(const Society& society, const Partition& partition, Store& store);

  // Runs `actions` of all kinds one by one, and compares each answer with the model's, waiting up
  // to `patience` for a replica. DataLoss if one differs. No other client has written yet.
  Status Check(size_t actions, Duration patience);

  // The outcome's validation is left to Validate, which may take a while.
  Outcome Run(const Mix& mix, const Experiment& experiment);
  Validation Validate();

 private:
  struct Socialite;
  using SocialitePtr = std::unique_ptr<Socialite>;

  Status CheckRead(const Request& read, Duration patience) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  Stamp Now() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void StartSession(const Mix& mix, const WeightedChoice& choice, Done done)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Send(SocialitePtr socialite, Request request) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Record(Socialite& socialite, const Status& status) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  void Continue(SocialitePtr socialite);

  Store& store_;

  Mutex mutex_;
  Model model_ ABSL_GUARDED_BY(mutex_);
  Ledger ledger_ ABSL_GUARDED_BY(mutex_);
  Random random_ ABSL_GUARDED_BY(mutex_);
  Stamp last_stamp_ ABSL_GUARDED_BY(mutex_) = 0;
  Experiment experiment_ ABSL_GUARDED_BY(mutex_);
  Instant deadline_ ABSL_GUARDED_BY(mutex_){};
  Outcome outcome_ ABSL_GUARDED_BY(mutex_);

  const std::unique_ptr<EventLoop> timers_ = EventLoop::Start("bg-timers");
};

}  // namespace kith::bench::bg
