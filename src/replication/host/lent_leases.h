// Remembers until when a user's earlier masters may still serve reads on this shard's word. No I/O.
#pragma once

#include <algorithm>
#include <array>
#include <string>

#include <absl/container/flat_hash_map.h>

#include "net/lease.h"

namespace kith {

class LentLeases {
 public:
  // The process that ran before may have renewed any lease until `now`.
  explicit LentLeases(Instant now) : all_end_(now + kLease), turned_at_(now) {}

  // This shard has stopped renewing a lease on the user, and last did at `renewed_at`.
  void Note(const std::string& user, Instant renewed_at, Instant now) {
    if (renewed_at + kLease + kLeaseMargin <= now) return;
    Instant& end = ends_[0][user];
    end = std::max(end, renewed_at + kLease);
  }

  Instant EndOf(const std::string& user) const {
    Instant end = all_end_;
    for (const auto& ends : ends_) {
      if (const auto found = ends.find(user); found != ends.end())
        end = std::max(end, found->second);
    }
    return end;
  }

  // Call it a few times a second. It forgets the leases that have ended.
  void Tick(Instant now) {
    if (now < turned_at_ + kLease + kLeaseMargin) return;
    turned_at_ = now;
    ends_[1] = std::exchange(ends_[0], {});
  }

 private:
  const Instant all_end_;
  Instant turned_at_;
  std::array<absl::flat_hash_map<std::string, Instant>, 2> ends_;  // The newer first.
};

}  // namespace kith
