#pragma once

#include <array>
#include <optional>
#include <string>

#include <absl/container/btree_map.h>

#include "base/executor.h"
#include "base/metrics.h"
#include "calls/rights.h"
#include "kith/v1/stream.pb.h"

namespace kith {

// What a server records of its calls: counts and latencies and, in the log, admin actions, refused
// callers and slow calls. Nothing that is written in an object, and no token, reaches the log.
class CallLog {
 public:
  struct Entry {
    v1::Request::CallCase kind = v1::Request::CALL_NOT_SET;
    Instant start{};
    std::string user;
    std::string admin_action;  // Empty unless it is to be logged.
  };

  // `slow` is 0 to log no call for its time.
  explicit CallLog(Duration slow) : slow_(slow) {}

  Entry Begin(const v1::Request& request, const Principal& caller, std::string_view address,
              Instant now);
  void End(const Entry& entry, const Status& status, Instant now);
  void NoteRefusal(std::string_view address, const Status& why, Instant now);

  void Report(Metrics& metrics) const;

 private:
  static constexpr size_t kStatusCodes = 17;

  // Lets through a few lines a second, so that no caller can fill the log.
  class Throttle {
   public:
    // If a line may be written, what to end it with.
    std::optional<std::string> Admit(Instant now);

   private:
    Instant second_began_{};
    size_t written_ = 0;
    size_t left_out_ = 0;
  };

  struct Method {
    std::array<uint64_t, kStatusCodes> by_code{};
    Latencies latencies;
  };

  const Duration slow_;
  absl::btree_map<v1::Request::CallCase, Method> methods_;
  // When each token's last bulk call of each kind was logged.
  absl::btree_map<std::pair<std::string, v1::Request::CallCase>, Instant> bulk_logged_;
  uint64_t refusals_ = 0;
  Throttle refusal_lines_;
  Throttle slow_lines_;
};

}  // namespace kith
