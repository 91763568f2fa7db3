// The logs of one client process's writes and reads, and the validation of one against the other.
#pragma once

#include <array>
#include <cstdint>
#include <deque>
#include <limits>
#include <vector>

#include <absl/container/flat_hash_map.h>

#include "bench/bg/store.h"

namespace kith::bench::bg {

// A time in nanoseconds. Each that is given to a ledger is positive, and higher than those given
// before.
using Stamp = int64_t;

// Freshness is reported for reads that began at most this long after a write to their data ended.
inline constexpr std::array<int64_t, 5> kFreshnessMillis = {1, 10, 100, 1000, 10'000};

struct Validation {
  uint64_t reads = 0;
  // The reads whose answer no order of the overlapping writes explains.
  uint64_t unpredictable = 0;
  // The reads that came soon after a write, and the valid ones, for each of kFreshnessMillis.
  std::array<uint64_t, kFreshnessMillis.size()> recent_reads{};
  std::array<uint64_t, kFreshnessMillis.size()> recent_valid{};

  void Merge(const Validation& other);
};

// Feeds are validated share by share, and other reads by their counts. Shares by another process's
// accounts are taken on trust. One thread at a time.
class Ledger {
 public:
  // `society` outlives it.
  Ledger(const Society& society, const Partition& partition);

  // A write that fails never ends: from then on it may or may not be seen.
  void BeginWrite(const Request& write, Stamp now);
  void EndWrite(const Request& write, Stamp now);
  void LogRead(const Request& read, Answer answer, Stamp began, Stamp ended);

  // Validates the reads logged since the last call.
  Validation Validate();

 private:
  static constexpr Stamp kNever = std::numeric_limits<Stamp>::max();
  // Past this many reads, the oldest is validated at once, which takes time from the run.
  static constexpr size_t kMaxLoggedReads = 2'000'000;

  // An account's friends or invitations, or the comments on one of its resources.
  using CounterKey = std::pair<Account, uint32_t>;
  static constexpr uint32_t kFriends = UINT32_MAX;
  static constexpr uint32_t kInvitations = UINT32_MAX - 1;

  // How many additions and removals had begun, or had ended, by a time.
  struct Totals {
    Stamp at = 0;
    int32_t added = 0;
    int32_t removed = 0;
  };
  struct Counter {
    std::vector<Totals> begun;
    std::vector<Totals> ended;
  };

  // When a write began and ended. Both are 0 for what was loaded.
  struct Span {
    Stamp began = kNever;
    Stamp ended = kNever;
  };
  // A time during which a member reads an author.
  struct Tie {
    Account author = 0;
    Span made;
    Span broken;
  };
  struct LoggedShare {
    Share share;
    Span span;
  };

  struct LoggedRead {
    Action action;
    bool own_profile;
    Account owner;
    uint32_t resource;
    uint32_t count;         // A profile's friends, or a list's length.
    uint32_t second_count;  // A profile's invitations.
    bool fixed_part_right;  // Whether the part of the answer that no write changes was right.
    Span span;
    std::vector<uint64_t> shares;
  };

  void Note(const Request& write, Stamp Span::* edge, Stamp now);
  void NoteTie(Action action, Account reader, Account author, Stamp Span::* edge, Stamp now);

  // These raise `last_write` to the end of the latest write that the read had to see.
  bool CountIsValid(CounterKey key, int64_t count, Span read, Stamp& last_write) const;
  bool FeedIsValid(const LoggedRead& read, Stamp& last_write) const;
  void ValidateOldest();

  const Society& society_;
  const uint32_t partition_;
  const uint32_t partitions_;
  absl::flat_hash_map<CounterKey, Counter> counters_;
  std::vector<std::vector<Tie>> ties_;            // By reader.
  std::vector<std::vector<LoggedShare>> shares_;  // By author, oldest first.
  std::deque<LoggedRead> reads_;
  Validation validation_;
};

}  // namespace kith::bench::bg
